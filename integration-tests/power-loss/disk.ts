// Replays system calls on a disk that promises only what POSIX does: a file's bytes are durable once the file is synced,
// and its name once its folder is. Whatever is not durable may survive a power loss or not, in any combination.
import { basename, dirname, join, relative } from "node:path";
import type { Random } from "../simulator/world/random.js";
import type { Image } from "./image.js";
import type { Call } from "./trace.js";

/** The server only appends to its files, and truncates them. */
class File {
  #writes: Buffer[] = [];
  #length = 0;
  /** The contents before a truncation that is not yet durable. */
  #beforeTruncation: Buffer | undefined;
  syncedLength = 0;

  get isDirty(): boolean {
    return this.syncedLength < this.#length || this.#beforeTruncation !== undefined;
  }

  get contents(): Buffer {
    return Buffer.concat(this.#writes);
  }

  append(bytes: Buffer): void {
    this.#writes.push(bytes);
    this.#length += bytes.length;
  }

  truncate(length: number): void {
    if (length >= this.#length) return;
    this.#beforeTruncation ??= this.contents.subarray(0, this.syncedLength);
    this.#writes = [this.contents.subarray(0, length)];
    this.#length = length;
    this.syncedLength = Math.min(this.syncedLength, length);
  }

  beginSync(): () => void {
    const length = this.#length;
    return () => {
      this.syncedLength = Math.max(this.syncedLength, length);
      this.#beforeTruncation = undefined;
    };
  }

  /** The file has any length that it had, and each unsynced sector is as it was at any time since the sync. */
  afterPowerLoss(random: Random): Buffer {
    if (this.#beforeTruncation && random.chance(0.5)) return this.#beforeTruncation;
    const length = random.chance(0.7) ? this.#length : random.integer(this.syncedLength, this.#length);
    const bytes = this.contents.subarray(0, length);
    let end = 0;
    const pastLengths = this.#writes.map((write) => (end += write.length)).filter((end) => end > this.syncedLength);
    const sectorBytes = random.pick([512, 4096]);
    const staleShare = random.pick([0, 0.5, 0.9, Math.min(0.5, (2 * sectorBytes) / (length - this.syncedLength))]);
    for (let start = this.syncedLength; start < length;) {
      const next = Math.min(length, start - (start % sectorBytes) + sectorBytes);
      const writtenUpTo = [start, ...pastLengths.filter((end) => end > start && end < next)];
      if (random.chance(staleShare)) bytes.fill(0, random.pick(writtenUpTo), next);
      start = next;
    }
    return bytes;
  }
}

type Names = Map<string, File | Folder>;

/** A rename is one change, so a power loss never splits it. */
interface NameChange {
  readonly description: string;
  readonly apply: (names: Names) => void;
}

class Folder {
  readonly names: Names = new Map();
  readonly durableNames: Names = new Map();
  unsynced: NameChange[] = [];

  change(description: string, apply: NameChange["apply"]): void {
    apply(this.names);
    this.unsynced.push({ description, apply });
  }

  beginSync(): () => void {
    const covered = new Set(this.unsynced);
    return () => {
      for (const change of this.unsynced) if (covered.has(change)) change.apply(this.durableNames);
      this.unsynced = this.unsynced.filter((change) => !covered.has(change));
    };
  }

  afterPowerLoss(random: Random): Names {
    const names = new Map(this.durableNames);
    for (const change of this.unsynced) if (random.chance(0.5)) change.apply(names);
    return names;
  }
}

const kindOf = (path: string): string => basename(path).replace(/\d+/g, "");

export class Disk {
  readonly #folders: readonly string[];
  readonly #rootPath: string;
  readonly #root = new Folder();
  readonly #syncs = new Map<string, (() => void) | undefined>();

  /** The folders have one parent. All of `image` is durable. */
  constructor(folders: readonly string[], image: Image) {
    this.#folders = folders;
    this.#rootPath = dirname(folders[0]);
    for (const [path, bytes] of image) {
      this.apply({ kind: bytes ? "create" : "mkdir", path });
      if (bytes) this.apply({ kind: "write", path, bytes });
      for (const synced of [path, dirname(path)]) this.#find(synced)!.beginSync()();
    }
  }

  apply(call: Call): void {
    if (call.kind === "send") return;
    const found = this.#find(call.path);
    if (call.kind === "sync-begins") return void this.#syncs.set(call.thread, found?.beginSync());
    if (call.kind === "sync-ends") return this.#syncs.get(call.thread)?.();
    if (!this.#folders.some((folder) => `${call.path}/`.startsWith(`${folder}/`))) return;

    const name = basename(call.path);
    const change = (path: string, apply: NameChange["apply"]): void =>
      (this.#find(dirname(path)) as Folder).change(`${call.kind} ${kindOf(path)}`, apply);
    if (call.kind === "write") (found as File | undefined)?.append(call.bytes);
    else if (call.kind === "truncate") (found as File).truncate(call.length);
    else if (call.kind === "remove") change(call.path, (names) => names.delete(name));
    else if (call.kind === "rename" || call.kind === "link") {
      change(call.to, (names) => {
        if (call.kind === "rename") names.delete(name);
        names.set(basename(call.to), found!);
      });
    } else if (found === undefined) {
      const made = call.kind === "mkdir" ? new Folder() : new File();
      change(call.path, (names) => names.set(name, made));
    }
  }

  /** The kinds of thing that are not durable now. Moments with the same description are much alike. */
  describeUnsynced(): string {
    const kinds = new Set<string>();
    const visit = (folder: Folder): void => {
      for (const { description } of folder.unsynced) kinds.add(description);
      for (const [name, inner] of folder.names) {
        if (inner instanceof Folder) visit(inner);
        else if (inner.isDirty) kinds.add(`write ${kindOf(name)}`);
      }
    };
    visit(this.#root);
    // Nothing reads LevelDB's text file LOG.
    return [...kinds]
      .filter((kind) => !/ LOG/.test(kind))
      .sort()
      .join(", ");
  }

  syncedLengthOf(path: string): number {
    const found = this.#find(path);
    return found instanceof File ? found.syncedLength : 0;
  }

  /** What a running process sees. */
  now(): Image {
    return this.#image(
      (folder) => folder.names,
      (file) => file.contents,
    );
  }

  /** What is left if nothing unsynced survives. */
  durable(): Image {
    return this.#image(
      (folder) => folder.durableNames,
      (file) => file.contents.subarray(0, file.syncedLength),
    );
  }

  afterPowerLoss(random: Random): Image {
    return this.#image(
      (folder) => folder.afterPowerLoss(random),
      (file) => file.afterPowerLoss(random),
    );
  }

  #image(namesOf: (folder: Folder) => Names, contentsOf: (file: File) => Buffer): Image {
    const image: Image = new Map();
    const visit = (folder: Folder, path: string): void => {
      for (const [name, inner] of namesOf(folder)) {
        image.set(join(path, name), inner instanceof File ? contentsOf(inner) : undefined);
        if (inner instanceof Folder) visit(inner, join(path, name));
      }
    };
    visit(this.#root, this.#rootPath);
    return image;
  }

  #find(path: string): File | Folder | undefined {
    let found: File | Folder | undefined = this.#root;
    for (const name of relative(this.#rootPath, path).split("/").filter(Boolean)) {
      found = found instanceof Folder ? found.names.get(name) : undefined;
    }
    return found;
  }
}
