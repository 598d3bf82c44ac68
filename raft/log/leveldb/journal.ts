/**
 * The framing of LevelDB's `.log` and `MANIFEST` files: 32 KiB blocks of fragments, each with a checksum, a length and
 * a type. LevelDB skips whatever it cannot read there, so only this scan can tell a torn write from lost data.
 */
import { crc32c, masked } from "./crc32c.js";
import { Unsound } from "./cursor.js";

const BLOCK_BYTES = 32768;
const HEADER_BYTES = 7;
const TYPE_OFFSET = 6;
const SECTOR_BYTES = 512;
const Fragment = { Whole: 1, First: 2, Middle: 3, Last: 4 } as const;

/**
 * Yields each complete record, stops at a torn tail and throws at damage. `endMark` is what a record that matters ends
 * with: it tells a record with a ruined header from bytes that never were a record. Returns the first bytes of the
 * torn record, as far as there are any.
 */
export function* journalRecords(file: Buffer, endMark?: Buffer): Generator<Buffer, Buffer> {
  let fragments: Buffer[] = [];
  for (let at = 0; at + HEADER_BYTES <= file.length;) {
    if (roomInBlock(at) < HEADER_BYTES) {
      at += roomInBlock(at);
      continue;
    }
    const continuing = fragments.length > 0;
    const plausible = hasPlausibleHeader(file, at, continuing);
    if (!plausible || !hasChecksum(file, at)) {
      const torn = plausible ? wasCutShort(file, at) : holdsNoRecord(file, at, continuing, endMark);
      if (torn) return fragments[0] ?? file.subarray(at + HEADER_BYTES);
      throw new Unsound(`has a damaged record at byte ${at}`);
    }
    fragments.push(file.subarray(at + HEADER_BYTES, endOf(file, at)));
    if (endsRecord(file, at)) {
      yield continuing ? Buffer.concat(fragments) : fragments[0];
      fragments = [];
    }
    at = endOf(file, at);
  }
  return fragments[0] ?? Buffer.alloc(0);
}

function roomInBlock(at: number): number {
  return BLOCK_BYTES - (at % BLOCK_BYTES);
}

function endOf(file: Buffer, at: number): number {
  return at + HEADER_BYTES + file.readUInt16LE(at + 4);
}

function endsRecord(file: Buffer, at: number): boolean {
  return file[at + TYPE_OFFSET] === Fragment.Whole || file[at + TYPE_OFFSET] === Fragment.Last;
}

function hasPlausibleHeader(file: Buffer, at: number, continuing: boolean): boolean {
  const type = file[at + TYPE_OFFSET];
  const blockEnd = at + roomInBlock(at);
  if (type === (continuing ? Fragment.Last : Fragment.Whole)) return endOf(file, at) <= blockEnd;
  return type === (continuing ? Fragment.Middle : Fragment.First) && endOf(file, at) === blockEnd;
}

function hasChecksum(file: Buffer, at: number): boolean {
  const end = endOf(file, at);
  return end <= file.length && masked(crc32c(file, at + TYPE_OFFSET, end)) === file.readUInt32LE(at);
}

/** A crash leaves a prefix of the last write, or that and zeros where the file grew before its sectors were written. */
function wasCutShort(file: Buffer, at: number): boolean {
  const end = endOf(file, at);
  if (end > file.length) return !isWholeAtShorterLength(file, at);
  // Each write is synced before the next begins, so bytes after a record prove that it was once complete.
  if (endsRecord(file, at) && end < file.length) return false;
  return isZeroFrom(file, Math.floor((end - 1) / SECTOR_BYTES) * SECTOR_BYTES);
}

/** A damaged length can point past the end of the file, just as a torn write's does. */
function isWholeAtShorterLength(file: Buffer, at: number): boolean {
  const stored = file.readUInt32LE(at);
  for (let next = at + TYPE_OFFSET, crc = 0; next < file.length; next++) {
    crc = crc32c(file, next, next + 1, crc);
    if (masked(crc) === stored) return true;
  }
  return false;
}

function holdsNoRecord(file: Buffer, at: number, continuing: boolean, endMark: Buffer | undefined): boolean {
  if (continuing) return isZeroFrom(file, at + TYPE_OFFSET);
  for (let block = at + roomInBlock(at); block + HEADER_BYTES <= file.length; block += BLOCK_BYTES) {
    if (hasChecksum(file, block)) return false;
  }
  return endMark === undefined || !file.includes(endMark, at);
}

function isZeroFrom(file: Buffer, start: number): boolean {
  return file.subarray(start).every((byte) => byte === 0);
}
