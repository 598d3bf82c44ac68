/** The checksum of LevelDB's own files. Node's zlib has only the other CRC-32 polynomial. */
import { createRequire } from "node:module";

/** The package declares types only for its CRC-32, whose interface is the same. */
export const { buf: crc32c } = createRequire(import.meta.url)("crc-32/crc32c") as typeof import("crc-32");

const POLYNOMIAL = 0x82f63b78;
const MASK_DELTA = 0xa282ead8;

/** LevelDB stores a checksum rotated and offset. */
export function masked(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + MASK_DELTA) >>> 0;
}

export function checksumOf(bytes: Buffer, start: number, end: number): number {
  return masked(crc32c(bytes.subarray(start, end)));
}

/**
 * Each way to give `bytes` the checksum `stored` by flipping bits of one byte. A CRC is linear: two differ by the flipped
 * bits, shifted through the polynomial once for each bit from there to the end. This undoes those shifts.
 */
export function locateChangedByte(bytes: Buffer, stored: number): { offset: number; bits: number }[] {
  const rotated = stored - MASK_DELTA;
  let bits = crc32c(bytes) ^ ((rotated >>> 17) | (rotated << 15));
  const found: { offset: number; bits: number }[] = [];
  for (let offset = bytes.length - 1; offset >= 0; offset--) {
    for (let shift = 0; shift < 8; shift++) bits = bits < 0 ? ((bits ^ POLYNOMIAL) << 1) | 1 : bits << 1;
    if (bits >>> 8 === 0) found.push({ offset, bits });
  }
  return found;
}
