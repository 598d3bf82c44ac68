import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { Unsound } from "./cursor.js";
import { listDatabase, type DatabaseFiles } from "./files.js";

const ATTEMPTS = 100;

interface PinnedFile {
  readonly descriptor: number;
  readonly bytes: number;
}

/**
 * A database's files as they were at one moment. LevelDB only appends to files and deletes them, so an open descriptor
 * and a length keep that moment readable while a server goes on writing.
 */
export class PinnedFiles implements DatabaseFiles {
  readonly folder: string;
  readonly #files = new Map<string, PinnedFile>();

  constructor(folder: string) {
    this.folder = folder;
    try {
      for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (this.#pin(folder)) return;
        this.close();
      }
      throw new Error("its files change too quickly to be read");
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get names(): string[] {
    return [...this.#files.keys()];
  }

  read(name: string): Buffer {
    const file = this.#files.get(name);
    if (file === undefined) throw new Unsound("is missing");
    const bytes = Buffer.allocUnsafeSlow(file.bytes);
    for (let filled = 0; filled < bytes.length;) {
      const count = readSync(file.descriptor, bytes, filled, bytes.length - filled, filled);
      if (count === 0) throw new Unsound("shrank while it was read");
      filled += count;
    }
    return bytes;
  }

  close(): void {
    for (const { descriptor } of this.#files.values()) closeSync(descriptor);
    this.#files.clear();
  }

  /** Returns false if the set of files changed meanwhile. */
  #pin(folder: string): boolean {
    const list = (): string[] => listDatabase(folder);
    // Descending order takes the manifest first, so every table that it lists is complete when its turn comes.
    const names = list().sort().reverse();
    try {
      for (const name of names) {
        const descriptor = openSync(join(folder, name), "r");
        this.#files.set(name, { descriptor, bytes: fstatSync(descriptor).size });
      }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return false;
      throw error;
    }
    return list().sort().reverse().join() === names.join();
  }
}
