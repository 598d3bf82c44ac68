/** A file's contents as a stream of chunks, from each of ClickHouse Keeper's kinds of compression. */
import { closeSync, openSync, readSync } from "node:fs";
import { Decompress, ZstdErrorCode } from "fzstd";
import {
  BLOCK_HEADER_BYTES,
  blockLength,
  MAX_UNPACKED_BYTES,
  unpackBlock,
} from "../../../protocol/compression/block.js";
import { DecodeError } from "../../../protocol/reader.js";
import { CutShortError, Input } from "./input.js";

const CHUNK_BYTES = 256 * 1024;
/** Four bytes of zstd can unpack to 128 KiB, so it is fed little at a time. */
const ZSTD_STEP_BYTES = 4096;
const ZSTD_MAGIC = Buffer.of(0x28, 0xb5, 0x2f, 0xfd);
/** The most that zstd's own decoder accepts by default. */
const MAX_WINDOW_BITS = 27;

export function* fileChunks(path: string): Generator<Buffer> {
  const file = openSync(path, "r");
  try {
    for (;;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(file, chunk);
      if (length === 0) return;
      yield chunk.subarray(0, length);
    }
  } finally {
    closeSync(file);
  }
}

/** A snapshot's name may be wrong about its compression, so the content decides. */
export function* snapshotChunks(path: string): Generator<Buffer> {
  const file = new Input(fileChunks(path));
  try {
    if (file.peek(4).equals(ZSTD_MAGIC)) return yield* unpackZstd(file, false);
    while (!file.isAtEnd) {
      const header = file.peek(BLOCK_HEADER_BYTES);
      if (header.length < BLOCK_HEADER_BYTES) throw new CutShortError();
      yield unpackBlock(file.take(blockLength(header)), unpackZstdBlock);
    }
  } finally {
    file.close();
  }
}

/** The last frame of a changelog has no end while the file is open, and so none after a crash. */
export function* changelogChunks(path: string): Generator<Buffer> {
  if (!path.endsWith(".zstd")) return yield* fileChunks(path);
  const file = new Input(fileChunks(path));
  try {
    yield* unpackZstd(file, true);
  } finally {
    file.close();
  }
}

function unpackZstdBlock(payload: Buffer): Buffer {
  return new Input(unpackZstd(new Input([payload]), false)).peek(MAX_UNPACKED_BYTES + 1);
}

function* unpackZstd(file: Input, mayLackEnd: boolean): Generator<Buffer> {
  checkWindow(file.peek(6));
  const chunks: Buffer[] = [];
  const stream = new Decompress((bytes) => chunks.push(Buffer.from(bytes)));
  for (let isLast = false; !isLast; yield* chunks.splice(0)) {
    const step = file.take(file.peek(ZSTD_STEP_BYTES).length);
    isLast = file.isAtEnd;
    try {
      stream.push(step, isLast);
    } catch (error) {
      const lacksEnd = isLast && (error as { code?: number }).code === ZstdErrorCode.UnexpectedEOF;
      if (!lacksEnd || !mayLackEnd) throw new DecodeError(`its zstd is damaged: ${(error as Error).message}`);
    }
  }
}

/** The library would allocate whatever window the header names. */
function checkWindow(header: Buffer): void {
  const isSingleSegment = (header[4] & 0x20) !== 0;
  if (!isSingleSegment && 10 + (header[5] >> 3) > MAX_WINDOW_BITS) {
    throw new DecodeError(`its zstd asks for a window of over 2^${MAX_WINDOW_BITS} bytes`);
  }
}
