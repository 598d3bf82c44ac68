import {
  closeSync,
  createReadStream,
  createWriteStream,
  existsSync,
  fstatSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { LoggerConfig } from "./options.js";

type Rotation = Pick<LoggerConfig, "rotateAtBytes" | "rotatedFilesToKeep" | "compress">;

/**
 * A file that is rotated to `NAME.0`, `NAME.1` and so on. Each line is written before `write` returns, so that the
 * one that explains an exit is never left in a buffer, and a failed write does not spoil the next.
 */
export class LogFile {
  readonly path: string;
  readonly #rotation: Rotation;
  #descriptor: number | undefined;
  #bytes = 0;
  /** False for a device such as `/dev/stdout`, which must never be renamed. */
  #regular = false;
  #compressing: Promise<void> | undefined;

  constructor(path: string, rotation: Rotation) {
    this.path = path;
    this.#rotation = rotation;
  }

  /** Throws if the line could not be written. */
  write(line: string): void {
    const bytes = Buffer.from(line);
    this.#descriptor ??= this.#open();
    const full = this.#bytes > 0 && this.#bytes + bytes.length > (this.#rotation.rotateAtBytes ?? Infinity);
    if (full && this.#regular && this.#compressing === undefined) {
      this.#rotate();
      this.#descriptor = this.#open();
    }
    for (let written = 0; written < bytes.length;) written += writeSync(this.#descriptor, bytes, written);
    this.#bytes += bytes.length;
  }

  async close(): Promise<void> {
    this.#release();
    await this.#compressing;
  }

  #open(): number {
    mkdirSync(dirname(this.path), { recursive: true });
    const descriptor = openSync(this.path, "a");
    const stats = fstatSync(descriptor);
    this.#bytes = stats.size;
    this.#regular = stats.isFile() && !/^\/(dev|proc)\/(std|fd\/|self\/)/.test(this.path);
    return descriptor;
  }

  #release(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) closeSync(descriptor);
  }

  #rotate(): void {
    const { rotatedFilesToKeep: keep, compress } = this.#rotation;
    this.#release();
    // Another program may have moved the file away.
    if (!existsSync(this.path)) return;
    if (keep === 0) return rmSync(this.path);
    for (const suffix of ["", ".gz"]) {
      const numbered = (number: number): string => `${this.path}.${number}${suffix}`;
      rmSync(numbered(keep - 1), { force: true });
      for (let number = keep - 2; number >= 0; number--) {
        if (existsSync(numbered(number))) renameSync(numbered(number), numbered(number + 1));
      }
    }
    renameSync(this.path, `${this.path}.0`);
    if (!compress) return;
    // Should this fail, the plain file stays and is rotated like the others.
    this.#compressing = gzip(`${this.path}.0`)
      .catch(() => undefined)
      .finally(() => (this.#compressing = undefined));
  }
}

async function gzip(file: string): Promise<void> {
  const unfinished = `${file}.gz.tmp`;
  try {
    await pipeline(createReadStream(file), createGzip(), createWriteStream(unfinished));
    renameSync(unfinished, `${file}.gz`);
    rmSync(file);
  } finally {
    rmSync(unfinished, { force: true });
  }
}
