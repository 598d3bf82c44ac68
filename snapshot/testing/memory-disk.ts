import { basename, dirname } from "node:path";
import type { FileSystem, ReadableFile, WritableFile } from "../file-system.js";

interface Inode {
  bytes: Buffer;
  syncedLength: number;
}

/** What the name of a folder stands for. */
const FOLDER: Inode = { bytes: Buffer.alloc(0), syncedLength: 0 };

/** A change to the names in one folder. A rename is one change, so a crash never splits it. */
interface NameChange {
  readonly folder: string;
  readonly apply: (names: Map<string, Inode>) => void;
}

export interface MemoryDiskOptions {
  /** In [0, 1). Decides what a crash spares. */
  readonly random: () => number;
  /** Awaited before each operation takes effect: the place for latency, and for failures by rejecting. */
  readonly beforeOperation?: (operation: string, path: string) => Promise<void> | void;
}

const failure = (code: string, text: string, path: string): Error =>
  Object.assign(new Error(`${code}: ${text}, '${path}'`), { code });

/** A disk that promises no more than POSIX does. It uses no timer. */
export class MemoryDisk {
  /** An append that would pass this is written in part and fails with ENOSPC. */
  capacityBytes = Infinity;
  readonly #options: MemoryDiskOptions;
  #names = new Map<string, Inode>();
  readonly #durableNames = new Map<string, Inode>();
  #unsyncedChanges: NameChange[] = [];
  #boot = 0;

  constructor(options: MemoryDiskOptions) {
    this.#options = options;
  }

  /** Of the files. */
  get paths(): string[] {
    return [...this.#names.keys()].filter((path) => this.#names.get(path) !== FOLDER).sort();
  }

  get usedBytes(): number {
    return [...new Set(this.#names.values())].reduce((sum, inode) => sum + inode.bytes.length, 0);
  }

  contentsOf(path: string): Buffer {
    return Buffer.from(this.#inodeAt(path).bytes);
  }

  /** Sets a file's contents at once and durably, as damage or an operator would. */
  overwrite(path: string, bytes: Buffer): void {
    const inode = this.#names.get(path) ?? { bytes, syncedLength: 0 };
    inode.bytes = Buffer.from(bytes);
    inode.syncedLength = bytes.length;
    this.#makeFolder(dirname(path));
    this.#names.set(path, inode);
    this.#durableNames.set(path, inode);
  }

  /** The process dies and the machine lives: nothing is lost, and nothing becomes durable. */
  kill(): void {
    this.#boot++;
  }

  /** The power fails. Any of the unsynced name changes may survive, and any prefix of unsynced data, perhaps as zeros. */
  crash(): void {
    this.kill();
    const { random } = this.#options;
    for (const change of this.#unsyncedChanges) if (random() < 0.5) change.apply(this.#durableNames);
    this.#unsyncedChanges = [];
    for (const inode of this.#durableNames.values()) {
      const unsynced = inode.bytes.length - inode.syncedLength;
      if (unsynced === 0) continue;
      inode.bytes = Buffer.from(inode.bytes.subarray(0, inode.syncedLength + Math.floor(random() * (unsynced + 1))));
      if (random() < 0.25) inode.bytes.fill(0, inode.syncedLength);
      inode.syncedLength = inode.bytes.length;
    }
    this.#names = new Map(this.#durableNames);
  }

  /** The disk as one process sees it. After `kill` or `crash`, that process's operations never finish. */
  mount(): FileSystem {
    const boot = this.#boot;
    const run = async <T>(operation: string, path: string, action: () => T): Promise<T> => {
      if (boot === this.#boot) await this.#options.beforeOperation?.(operation, path);
      return boot === this.#boot ? action() : new Promise<T>(() => undefined);
    };
    const writable = (path: string, inode: Inode): WritableFile => ({
      append: (bytes) => run("append", path, () => this.#append(path, inode, bytes)),
      sync: () => run("sync", path, () => void (inode.syncedLength = inode.bytes.length)),
      close: () => run("close", path, () => undefined),
    });
    const readable = (path: string, inode: Inode): ReadableFile => ({
      read: (offset, maxBytes) => run("read", path, () => Buffer.from(inode.bytes.subarray(offset, offset + maxBytes))),
      close: () => run("close", path, () => undefined),
    });
    return {
      makeFolder: (folder) => run("makeFolder", folder, () => this.#makeFolder(folder)),
      list: (folder) => run("list", folder, () => this.#list(folder)),
      sizeOf: (path) => run("sizeOf", path, () => this.#inodeAt(path).bytes.length),
      create: (path) => run("create", path, () => writable(path, this.#create(path))),
      open: (path) => run("open", path, () => readable(path, this.#inodeAt(path))),
      rename: (from, to) => run("rename", from, () => this.#rename(from, to)),
      link: (from, to) => run("link", from, () => this.#link(from, to)),
      remove: (path) => run("remove", path, () => this.#changeNames(path, (names) => names.delete(path))),
      syncFolder: (folder) => run("syncFolder", folder, () => this.#syncFolder(folder)),
    };
  }

  #inodeAt(path: string): Inode {
    const inode = this.#names.get(path);
    if (inode === undefined) throw failure("ENOENT", "no such file or directory", path);
    return inode;
  }

  #makeFolder(folder: string): void {
    for (let path = folder; path !== dirname(path); path = dirname(path)) {
      this.#names.set(path, FOLDER);
      this.#durableNames.set(path, FOLDER);
    }
  }

  #list(folder: string): string[] {
    this.#inodeAt(folder);
    const paths = [...this.#names.keys()].filter((path) => dirname(path) === folder);
    return paths.map((path) => basename(path)).sort();
  }

  #create(path: string): Inode {
    if (this.#list(dirname(path)).includes(basename(path))) throw failure("EEXIST", "file already exists", path);
    const inode = { bytes: Buffer.alloc(0), syncedLength: 0 };
    this.#changeNames(path, (names) => names.set(path, inode));
    return inode;
  }

  #append(path: string, inode: Inode, bytes: Buffer): void {
    const room = Math.max(0, this.capacityBytes - this.usedBytes);
    inode.bytes = Buffer.concat([inode.bytes, bytes.subarray(0, Math.min(room, bytes.length))]);
    if (bytes.length > room) throw failure("ENOSPC", "no space left on device", path);
  }

  #rename(from: string, to: string): void {
    const inode = this.#inodeAt(from);
    this.#changeNames(to, (names) => {
      names.delete(from);
      names.set(to, inode);
      if (inode !== FOLDER) return;
      for (const [path, inner] of [...names].filter(([path]) => path.startsWith(`${from}/`))) {
        names.delete(path);
        names.set(to + path.slice(from.length), inner);
      }
    });
  }

  #link(from: string, to: string): void {
    const inode = this.#inodeAt(from);
    this.#changeNames(to, (names) => names.set(to, inode));
  }

  #changeNames(path: string, apply: NameChange["apply"]): void {
    apply(this.#names);
    this.#unsyncedChanges.push({ folder: dirname(path), apply });
  }

  #syncFolder(folder: string): void {
    for (const change of this.#unsyncedChanges) if (change.folder === folder) change.apply(this.#durableNames);
    this.#unsyncedChanges = this.#unsyncedChanges.filter((change) => change.folder !== folder);
  }
}
