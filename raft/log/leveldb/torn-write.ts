/**
 * Tells a torn write from damage. Each write is synced before the next begins, so a crash can spoil only the last one,
 * and only in two ways: the file ends early, or sectors that never reached the disk read as zeros. Anything else, and
 * any sign of a later write, is damage. docs/disks.md says what this cannot tell apart.
 */
import { crc32c, masked } from "./checksum.js";
import { endOf, endOfBlock, endsRecord, hasChecksum, hasPlausibleHeader } from "./fragment.js";
import { HEADER_BYTES, skipPadding, TYPE_OFFSET } from "./fragment.js";

const SECTOR_BYTES = 512;
const BLANK_SECTOR = Buffer.alloc(SECTOR_BYTES);
/** The C library hands a fragment to the system in multiples of this, and the disk may get a sector between two. */
const STDIO_BUFFER_BYTES = 4096;

/** Whether all from `soundEnd`, where the last sound fragment ends, can be what a crash left of a single write. */
export function isTornWrite(file: Buffer, soundEnd: number, continuing: boolean): boolean {
  for (let from = soundEnd; skipPadding(from) + HEADER_BYTES <= file.length; continuing = true) {
    const at = skipPadding(from);
    const isSound = hasChecksum(file, at);
    if (!isSound && hasUnwrittenBytes(file, from, at + HEADER_BYTES)) {
      // Without its header the fragment's length is unknown, and the next known header is that of the next block.
      if (startsRecordInBlock(file, at + 1)) return false;
      from = endOfBlock(at);
      continue;
    }
    if (!hasPlausibleHeader(file, at, continuing)) return false;
    const end = endOf(file, at);
    if (end > file.length) return !isWholeAtShorterLength(file, at);
    if (!isSound && !hasUnwrittenBytes(file, from, end)) return false;
    if (endsRecord(file, at)) return end === file.length;
    from = end;
  }
  return true;
}

/**
 * Whether the bytes from `at` on never were a record: some file systems show a block's former contents after a crash.
 * `endMark` is what every record that matters ends with, so it gives away a record whose header is ruined.
 */
export function isStrayData(file: Buffer, at: number, endMark: Buffer | undefined): boolean {
  if (hasPlausibleHeader(file, at, false)) return false;
  for (let block = endOfBlock(at); block + HEADER_BYTES <= file.length; block = endOfBlock(block)) {
    if (hasChecksum(file, block)) return false;
  }
  return endMark === undefined || !file.includes(endMark, at);
}

/** Whether the byte at `offset`, in the fragment that follows `from`, lies in zeros that a missing sector would leave. */
export function mayBeUnwritten(file: Buffer, from: number, offset: number): boolean {
  return blankStarts(file, from, offset + 1).some((start) => endOfSector(start) > offset);
}

function hasUnwrittenBytes(file: Buffer, from: number, end: number): boolean {
  return blankStarts(file, from, end).length > 0;
}

/** The places between `from` and `end` where writing to a sector may have stopped, and the rest of it is zeros. */
function blankStarts(file: Buffer, from: number, end: number): number[] {
  // Padding is zeros in any case.
  const starts = [skipPadding(from)];
  for (let start = endOfSector(starts[0]); start < end; start += SECTOR_BYTES) starts.push(start);
  for (let start = from + STDIO_BUFFER_BYTES; start < end; start += STDIO_BUFFER_BYTES) starts.push(start);
  return starts.filter((start) => isBlank(file.subarray(start, endOfSector(start))));
}

function isBlank(bytes: Buffer): boolean {
  return bytes.compare(BLANK_SECTOR, 0, bytes.length) === 0;
}

function endOfSector(offset: number): number {
  return offset - (offset % SECTOR_BYTES) + SECTOR_BYTES;
}

function startsRecordInBlock(file: Buffer, from: number): boolean {
  const last = Math.min(endOfBlock(from), file.length) - HEADER_BYTES;
  for (let at = from; at <= last; at++) if (hasPlausibleHeader(file, at, false) && hasChecksum(file, at)) return true;
  return false;
}

/** A damaged length can point past the end of the file, just as a torn write's does. */
function isWholeAtShorterLength(file: Buffer, at: number): boolean {
  const stored = file.readUInt32LE(at);
  for (let next = at + TYPE_OFFSET, crc = 0; next < file.length; next++) {
    crc = crc32c(file.subarray(next, next + 1), crc);
    if (masked(crc) === stored) return true;
  }
  return false;
}
