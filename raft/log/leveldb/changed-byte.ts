/**
 * A value may hold zeros of its own, which look like a sector that never reached the disk. That must not excuse a
 * changed byte elsewhere in the write, so this looks for the one byte whose correction makes the write whole again.
 */
import { changeCountOf, scanBatch } from "./batch.js";
import { checksumOf, locateChangedByte } from "./checksum.js";
import { Unsound } from "./cursor.js";
import { endOf, endsRecord, hasChecksum, hasPlausibleHeader } from "./fragment.js";
import { HEADER_BYTES, skipPadding, TYPE_OFFSET } from "./fragment.js";
import { mayBeUnwritten } from "./torn-write.js";

type ValueCheck = (key: string, value: Buffer) => boolean;

/** `sound` are the record's fragments before `soundEnd`, and the one that follows has a wrong checksum. */
export function hasOneChangedByte(file: Buffer, soundEnd: number, sound: Buffer[], isIntact: ValueCheck): boolean {
  const at = skipPadding(soundEnd);
  if (!hasPlausibleHeader(file, at, sound.length > 0) || endOf(file, at) > file.length) return false;
  const rest = fragmentsAfter(file, at);
  if (rest === undefined) return false;

  const [start, end] = [at + TYPE_OFFSET, endOf(file, at)];
  const stored = file.readUInt32LE(at);
  const difference = checksumOf(file, start, end) ^ stored;
  const inChecksum = [0, 1, 2, 3].find((byte) => (difference & ~(255 << (8 * byte))) === 0);
  if (inChecksum !== undefined) return !mayBeUnwritten(file, soundEnd, at + inChecksum);

  // One in 500 torn fragments has such a byte by chance. The values' own checksums rule those out.
  return locateChangedByte(file.subarray(start, end), stored).some(({ offset, bits }) => {
    if (mayBeUnwritten(file, soundEnd, start + offset)) return false;
    const corrected = Buffer.from(file.subarray(start, end));
    corrected[offset] ^= bits;
    return isIntactBatch(Buffer.concat([...sound, corrected.subarray(1), ...rest]), isIntact);
  });
}

/** The rest of the record. Undefined unless it is all there and sound. */
function fragmentsAfter(file: Buffer, first: number): Buffer[] | undefined {
  const fragments: Buffer[] = [];
  for (let at = first; !endsRecord(file, at);) {
    at = endOf(file, at);
    if (at + HEADER_BYTES > file.length || !hasChecksum(file, at)) return undefined;
    fragments.push(file.subarray(at + HEADER_BYTES, endOf(file, at)));
  }
  return fragments;
}

function isIntactBatch(batch: Buffer, isIntact: ValueCheck): boolean {
  let intactChanges = 0;
  try {
    scanBatch(batch, ({ key, deleted, start, end }) => {
      if (!deleted && !isIntact(key, batch.subarray(start, end))) throw new Unsound("has a damaged value");
      intactChanges++;
    });
  } catch (error) {
    if (error instanceof Unsound) return false;
    throw error;
  }
  return intactChanges === changeCountOf(batch);
}
