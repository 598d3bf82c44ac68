import { dirname } from "node:path";
import type { FileSystem, WritableFile } from "./file-system.js";

/** On a journalling file system, the log's next sync may have to wait for all that this file has left unsynced. */
const SYNC_EVERY_BYTES = 4 * 1024 * 1024;

/** A file that appears under its name whole and durable, or not at all. One call at a time. */
export class AtomicFile {
  readonly #fileSystem: FileSystem;
  readonly #path: string;
  readonly #temporaryPath: string;
  #file: WritableFile | undefined;
  #bytes = 0;
  #syncedBytes = 0;

  constructor(fileSystem: FileSystem, path: string, temporaryPath: string) {
    this.#fileSystem = fileSystem;
    this.#path = path;
    this.#temporaryPath = temporaryPath;
  }

  append(bytes: Buffer): Promise<void> {
    return this.#withFile(async (file) => {
      await file.append(bytes);
      this.#bytes += bytes.length;
      if (this.#bytes - this.#syncedBytes < SYNC_EVERY_BYTES) return;
      await file.sync();
      this.#syncedBytes = this.#bytes;
    });
  }

  /** Returns the file's size. */
  async commit(): Promise<number> {
    await this.#withFile(async (file) => {
      await file.sync();
      await file.close();
      await this.#fileSystem.rename(this.#temporaryPath, this.#path);
      await this.#fileSystem.syncFolder(dirname(this.#path));
    });
    return this.#bytes;
  }

  /** Removes the unfinished file. It never throws, so the caller can report the error that made it abort. */
  async abort(): Promise<void> {
    await this.#file?.close().catch(() => undefined);
    await this.#fileSystem.remove(this.#temporaryPath).catch(() => undefined);
  }

  async #withFile(action: (file: WritableFile) => Promise<void>): Promise<void> {
    try {
      await action((this.#file ??= await this.#fileSystem.create(this.#temporaryPath)));
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const reason = code === "ENOSPC" || code === "EDQUOT" ? `the disk is full (${message})` : message;
      throw new Error(`Cannot write ${this.#path}: ${reason}`, { cause: error });
    }
  }
}
