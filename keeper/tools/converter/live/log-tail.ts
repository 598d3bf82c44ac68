import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { Reader } from "../../../protocol/reader.js";
import { adler32 } from "../zookeeper/adler32.js";
import { checkFileHeader, type DataFile, fileError, listFiles } from "../zookeeper/files.js";
import { MAX_RECORD_BYTES } from "../zookeeper/input.js";
import { END_OF_RECORD, FILE_HEADER_BYTES, readLog, RECORD_HEADER_BYTES } from "../zookeeper/log-file.js";

const BATCH_BYTES = 256 * 1024;
const WAY_OUT = "Use the files of another ZooKeeper server";
/** The record's header, and the transaction's up to its time. */
const ANCHOR_BYTES = RECORD_HEADER_BYTES + 28;
/** This many zeros after the last record are taken for the padding. Reading all 64 MiB of it would prolong the gap. */
const PADDING = Buffer.alloc(1024 * 1024);

export interface Batch {
  readonly path: string;
  readonly entries: readonly Buffer[];
  /** No whole record followed it when it was read. */
  readonly isLast: boolean;
}

interface LogRecord {
  readonly entry: Buffer;
  /** Its first bytes in the file, by which it is known again. */
  readonly anchor: Buffer;
}

/** Reads ZooKeeper's logs from where it left off, while ZooKeeper appends to them, rolls them or cuts them back. */
export class LogTail {
  readonly #folder: string;
  /** The file of the last record that was read, or before that the first to read. */
  #file: DataFile | undefined;
  #offset = 0;
  #anchor: { readonly offset: number; readonly bytes: Buffer } | undefined;

  constructor(folder: string, first: DataFile | undefined) {
    this.#folder = folder;
    this.#file = first;
  }

  /**
   * The next whole records, or undefined if there are none yet. Throws if the last one that it gave is gone. While
   * ZooKeeper runs, bytes at the very end that are no record may still become one.
   */
  async next(isStopped: boolean): Promise<Batch | undefined> {
    // The list comes first: a file that has a successor in it was complete before it is read.
    const files = listFiles(this.#folder, "log").filter(({ zxid }) => zxid >= (this.#file?.zxid ?? 0));
    for (const file of files) {
      const start = file.path === this.#file?.path ? this.#offset : 0;
      const { entries, end, mayGoOn } = readRecords(file.path, start);
      // And this comes last: records that were written after a cut must not be taken to follow what was cut off.
      this.#checkAnchor();
      const last = entries.at(-1);
      if (last) {
        const offset = end - RECORD_HEADER_BYTES - last.entry.length - 1;
        [this.#file, this.#offset, this.#anchor] = [file, end, { offset, bytes: last.anchor }];
        return {
          path: file.path,
          entries: entries.map(({ entry }) => entry),
          isLast: !mayGoOn && file === files.at(-1),
        };
      }
      if (isStopped || file !== files.at(-1)) await checkEnd(file.path, end);
    }
    this.#checkAnchor();
    return undefined;
  }

  #checkAnchor(): void {
    if (!this.#file || !this.#anchor) return;
    const { path } = this.#file;
    const { offset, bytes } = this.#anchor;
    let isThere = false;
    try {
      isThere = readAt(path, offset, bytes.length).equals(bytes);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
    }
    if (!isThere) throw new Error(`${path} has been cut back or removed`);
  }
}

function readAt(path: string, offset: number, length: number): Buffer {
  const descriptor = openSync(path, "r");
  try {
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(length, fstatSync(descriptor).size - offset)));
    return bytes.subarray(0, readSync(descriptor, bytes, 0, bytes.length, offset));
  } finally {
    closeSync(descriptor);
  }
}

function readRecords(path: string, start: number): { entries: LogRecord[]; end: number; mayGoOn?: boolean } {
  const entries: LogRecord[] = [];
  if (start === 0 && !hasFileHeader(path)) return { entries, end: 0 };
  const from = Math.max(start, FILE_HEADER_BYTES);
  const first = sizeOfRecord(readAt(path, from, RECORD_HEADER_BYTES), 0);
  if (first === undefined) return { entries, end: from };
  const bytes = readAt(path, from, Math.max(first, BATCH_BYTES));
  let at = 0;
  for (let size = sizeOfRecord(bytes, at); size !== undefined; size = sizeOfRecord(bytes, at)) {
    if (bytes[at + size - 1] !== END_OF_RECORD) break;
    const entry = bytes.subarray(at + RECORD_HEADER_BYTES, at + size - 1);
    if (bytes.readUInt32BE(at) !== 0 || bytes.readUInt32BE(at + 4) !== adler32(entry)) break;
    entries.push({ entry, anchor: bytes.subarray(at, at + Math.min(size, ANCHOR_BYTES)) });
    at += size;
  }
  const nextEnd = at + (sizeOfRecord(bytes, at) ?? RECORD_HEADER_BYTES);
  return { entries, end: from + at, mayGoOn: bytes.length >= BATCH_BYTES && nextEnd > bytes.length };
}

function hasFileHeader(path: string): boolean {
  const header = readAt(path, 0, FILE_HEADER_BYTES);
  if (header.length < FILE_HEADER_BYTES || isPadding(header)) return false;
  try {
    checkFileHeader(new Reader(header), "ZKLG");
  } catch (error) {
    throw fileError(path, error, WAY_OUT);
  }
  return true;
}

function sizeOfRecord(bytes: Buffer, at: number): number | undefined {
  const length = bytes.length - at < RECORD_HEADER_BYTES ? 0 : bytes.readInt32BE(at + 8);
  return length > 0 && length <= MAX_RECORD_BYTES ? RECORD_HEADER_BYTES + length + 1 : undefined;
}

function isPadding(bytes: Buffer): boolean {
  return bytes.equals(PADDING.subarray(0, bytes.length));
}

/** Throws unless padding follows, or one record that a crash cut short. */
async function checkEnd(path: string, end: number): Promise<void> {
  if (isPadding(readAt(path, end, PADDING.length))) return;
  const onRecord = (): never => {
    throw new Error("it is still being written");
  };
  await readLog(path, onRecord, end).catch((error: unknown) => {
    throw fileError(path, error, WAY_OUT);
  });
}
