const MODULUS = 65521;
/** The sums stay small integers for this many bytes. */
const RUN_BYTES = 2048;

/** Continues the checksum `value`. Node's zlib has this function but does not expose it. */
export function adler32(bytes: Uint8Array, value = 1): number {
  let low = value & 0xffff;
  let high = value >>> 16;
  for (let at = 0; at < bytes.length;) {
    for (const end = Math.min(at + RUN_BYTES, bytes.length); at < end; at++) {
      low += bytes[at];
      high += low;
    }
    low %= MODULUS;
    high %= MODULUS;
  }
  return high * 0x10000 + low;
}
