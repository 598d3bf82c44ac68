import ADLER32 from "adler-32";

/** Continues the checksum `value`. The result is unsigned, as ZooKeeper stores it. */
export function adler32(bytes: Uint8Array, value = 1): number {
  return ADLER32.buf(bytes, value) >>> 0;
}
