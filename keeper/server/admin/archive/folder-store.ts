import { randomUUID } from "node:crypto";
import type { Dirent } from "node:fs";
import { readdir, rm, rmdir, stat, statfs } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unlessMissing } from "../../../../snapshot/file-system.js";
import { AtomicFile, readPieces, realFileSystem } from "../../../../snapshot/index.js";
import type { ObjectStore } from "./object-store.js";

const INCOMING = ".incoming";
/** A file that nobody has added to for this long was left by a crash. */
const ABANDONED_MS = 3_600_000;
/** On a disk that it shares with the server's data, the archive leaves the smaller of these free. */
const RESERVED_SHARE = 0.1;
const RESERVED_BYTES = 2 * 1024 ** 3;

/** Each method makes one call to the file system at a time, so that a hung mount leaves threads for the server's log. */
export class FolderStore implements ObjectStore {
  readonly location: string;
  readonly #dataFolders: readonly string[];

  constructor(path: string, dataFolders: readonly string[]) {
    this.location = join(path, "/");
    this.#dataFolders = dataFolders;
  }

  async list(folder: string, after = "", limit = Infinity): Promise<string[]> {
    const keys: string[] = [];
    const visit = async (below: string): Promise<void> => {
      const entries = await this.#entries(below);
      for (const key of entries.map((entry) => below + entry.name + (entry.isDirectory() ? "/" : "")).sort()) {
        if (keys.length >= limit) return;
        if (key.endsWith("/") && (key > after || after.startsWith(key))) await visit(key);
        else if (key > after) keys.push(key);
      }
    };
    await visit(folder);
    return keys;
  }

  async folders(folder: string): Promise<string[]> {
    return (await this.#entries(folder)).flatMap((entry) => (entry.isDirectory() ? [entry.name] : [])).sort();
  }

  get(key: string): AsyncIterable<Buffer> {
    return readPieces(realFileSystem, this.location + key);
  }

  async put(key: string, pieces: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<number> {
    const path = this.location + key;
    await realFileSystem.makeFolder(dirname(path));
    await this.#prepareIncoming();
    const sharesDisk = await this.#sharesDiskWithData();
    const file = new AtomicFile(realFileSystem, path, join(this.location, INCOMING, randomUUID()));
    try {
      for await (const piece of pieces) {
        if (sharesDisk) await this.#requireRoom(piece.length);
        await file.append(piece);
      }
      return await file.commit();
    } catch (error) {
      await file.abort();
      throw error;
    }
  }

  async remove(keys: readonly string[]): Promise<void> {
    const folders = new Set<string>();
    for (const key of keys) {
      await rm(this.location + key, { force: true });
      for (let folder = dirname(key); folder !== "."; folder = dirname(folder)) folders.add(folder);
    }
    // Deepest first. It fails for those that still hold something.
    for (const folder of [...folders].sort().reverse()) await rmdir(this.location + folder).catch(() => undefined);
  }

  async #entries(folder: string): Promise<Dirent[]> {
    const entries = (await unlessMissing(readdir(this.location + folder, { withFileTypes: true }))) ?? [];
    return entries.filter(({ name }) => name !== INCOMING);
  }

  async #prepareIncoming(): Promise<void> {
    const folder = join(this.location, INCOMING);
    await realFileSystem.makeFolder(folder);
    for (const name of await readdir(folder)) {
      const found = await unlessMissing(stat(join(folder, name)));
      if (found && found.mtimeMs < Date.now() - ABANDONED_MS) await rm(join(folder, name), { force: true });
    }
  }

  async #sharesDiskWithData(): Promise<boolean> {
    const { dev } = await stat(this.location);
    for (const folder of this.#dataFolders) if ((await stat(folder)).dev === dev) return true;
    return false;
  }

  async #requireRoom(bytes: number): Promise<void> {
    const { bavail, blocks, bsize } = await statfs(this.location);
    const reserved = Math.floor(Math.min(blocks * bsize * RESERVED_SHARE, RESERVED_BYTES));
    if (bavail * bsize - bytes >= reserved) return;
    throw new Error(`it is on the disk of the server's own data, whose last ${reserved} free bytes it leaves alone`);
  }
}
