import { createReadStream, createWriteStream } from "node:fs";
import { type FileHandle, mkdir, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { LoggerConfig } from "./options.js";

const MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024;

type Rotation = Pick<LoggerConfig, "rotateAtBytes" | "rotatedFilesToKeep" | "compress">;

interface Line {
  readonly bytes: Buffer;
  done(error?: Error): void;
}

/**
 * A file that is rotated to `NAME.0`, `NAME.1` and so on. It is written in the background: a server that waited for the
 * log's disk would stop sending heartbeats and taking signals whenever that disk hangs.
 */
export class LogFile {
  readonly path: string;
  readonly #rotation: Rotation;
  readonly #waiting: Line[] = [];
  #unwrittenBytes = 0;
  #handle: FileHandle | undefined;
  #fileBytes = 0;
  /** False for a device such as `/dev/stdout`, which must never be renamed. */
  #regular = false;
  #mustReopen = false;
  #writing: Promise<void> | undefined;
  #compressing: Promise<void> | undefined;

  constructor(path: string, rotation: Rotation) {
    this.path = path;
    this.#rotation = rotation;
  }

  /** `done` gets an error if the line is not in the file. A failed write does not spoil the next. */
  write(line: string, done: (error?: Error) => void): void {
    if (this.#unwrittenBytes > MAX_UNWRITTEN_BYTES) return done(new Error("its disk does not keep up"));
    const bytes = Buffer.from(line);
    this.#waiting.push({ bytes, done });
    this.#unwrittenBytes += bytes.length;
    this.#writing ??= this.#writeAll();
  }

  /** The next line goes to whichever file then has this name, or to a new one. */
  reopen(): void {
    this.#mustReopen = true;
  }

  async close(): Promise<void> {
    await this.#writing;
    await this.#release();
    await this.#compressing;
  }

  async #writeAll(): Promise<void> {
    while (this.#waiting.length > 0) {
      let lines: Line[] | undefined;
      let failure: Error | undefined;
      try {
        const handle = await this.#prepare();
        lines = this.#takeWhatFits();
        const bytes = Buffer.concat(lines.map((line) => line.bytes));
        await handle.appendFile(bytes);
        this.#fileBytes += bytes.length;
      } catch (error) {
        failure = error as Error;
      }
      for (const line of lines ?? this.#waiting.splice(0)) {
        this.#unwrittenBytes -= line.bytes.length;
        line.done(failure);
      }
    }
    this.#writing = undefined;
  }

  get #roomBytes(): number {
    const mayRotate = this.#regular && this.#compressing === undefined;
    return mayRotate ? (this.#rotation.rotateAtBytes ?? Infinity) - this.#fileBytes : Infinity;
  }

  /** Returns an open file, after a rotation if the next line does not fit. */
  async #prepare(): Promise<FileHandle> {
    if (this.#mustReopen) await this.#release();
    const handle = this.#handle ?? (await this.#open());
    if (this.#fileBytes === 0 || this.#waiting[0].bytes.length <= this.#roomBytes) return handle;
    await this.#release();
    await this.#rotate();
    return this.#open();
  }

  #takeWhatFits(): Line[] {
    let roomBytes = this.#roomBytes;
    const beyond = this.#waiting.findIndex(({ bytes }) => (roomBytes -= bytes.length) < 0);
    return this.#waiting.splice(0, beyond === -1 ? Infinity : Math.max(1, beyond));
  }

  async #open(): Promise<FileHandle> {
    await mkdir(dirname(this.path), { recursive: true });
    this.#handle = await open(this.path, "a");
    const stats = await this.#handle.stat();
    this.#fileBytes = stats.size;
    this.#regular = stats.isFile() && !/^\/(dev|proc)\/(std|fd\/|self\/)/.test(this.path);
    return this.#handle;
  }

  async #release(): Promise<void> {
    const handle = this.#handle;
    this.#handle = undefined;
    this.#mustReopen = false;
    await handle?.close();
  }

  async #rotate(): Promise<void> {
    const { rotatedFilesToKeep: keep, compress } = this.#rotation;
    if (keep === 0) return rm(this.path, { force: true });
    const setAside = `${this.path}.tmp`;
    // Another program may have moved the file away, and then the older ones stay as they are.
    if (!(await renameIfPresent(this.path, setAside))) return;
    for (const suffix of ["", ".gz"]) {
      const numbered = (number: number): string => `${this.path}.${number}${suffix}`;
      await rm(numbered(keep - 1), { force: true });
      for (let number = keep - 2; number >= 0; number--) await renameIfPresent(numbered(number), numbered(number + 1));
    }
    await rename(setAside, `${this.path}.0`);
    if (!compress) return;
    // Should this fail, the plain file stays and is rotated like the others.
    this.#compressing = gzip(`${this.path}.0`)
      .catch(() => undefined)
      .finally(() => (this.#compressing = undefined));
  }
}

async function renameIfPresent(from: string, to: string): Promise<boolean> {
  try {
    await rename(from, to);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
    return false;
  }
}

async function gzip(file: string): Promise<void> {
  const unfinished = `${file}.gz.tmp`;
  try {
    await pipeline(createReadStream(file), createGzip(), createWriteStream(unfinished));
    await rename(unfinished, `${file}.gz`);
    await rm(file);
  } finally {
    await rm(unfinished, { force: true });
  }
}
