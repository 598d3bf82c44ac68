/**
 * The framing of LevelDB's `.log` and `MANIFEST` files. A record is cut into fragments that never cross a 32 KiB block,
 * and each fragment starts with a checksum (4 bytes), a length (2) and a type (1). `at` is where a fragment starts.
 */
import { checksumOf } from "./checksum.js";

export const HEADER_BYTES = 7;
export const TYPE_OFFSET = 6;
const LENGTH_OFFSET = 4;
const BLOCK_BYTES = 32768;
const Type = { Whole: 1, First: 2, Middle: 3, Last: 4 } as const;

export function endOfBlock(at: number): number {
  return at - (at % BLOCK_BYTES) + BLOCK_BYTES;
}

/** The end of a block is padded with zeros if no header fits there. */
export function skipPadding(offset: number): number {
  return endOfBlock(offset) - offset < HEADER_BYTES ? endOfBlock(offset) : offset;
}

export function endOf(file: Buffer, at: number): number {
  return at + HEADER_BYTES + file.readUInt16LE(at + LENGTH_OFFSET);
}

/** Where a record ends that has `bytes` more to come from the start of the block at `at`. */
export function endAfter(at: number, bytes: number): number {
  return at + bytes + HEADER_BYTES * Math.ceil(bytes / (BLOCK_BYTES - HEADER_BYTES));
}

export function endsRecord(file: Buffer, at: number): boolean {
  return file[at + TYPE_OFFSET] === Type.Whole || file[at + TYPE_OFFSET] === Type.Last;
}

/** `continuing` says that the fragment before this one left its record unfinished. */
export function hasPlausibleHeader(file: Buffer, at: number, continuing: boolean): boolean {
  const type = file[at + TYPE_OFFSET];
  if (type === (continuing ? Type.Last : Type.Whole)) return endOf(file, at) <= endOfBlock(at);
  return type === (continuing ? Type.Middle : Type.First) && endOf(file, at) === endOfBlock(at);
}

export function hasChecksum(file: Buffer, at: number): boolean {
  const end = endOf(file, at);
  return end <= file.length && checksumOf(file, at + TYPE_OFFSET, end) === file.readUInt32LE(at);
}
