/** 32-bit hashing for the state's digest and indexes. Snapshots hold the digest, so these results must never change. */

export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Both halves of a safe integer in one word. */
export function fold(value: number): number {
  return (value | 0) ^ Math.imul((value / 2 ** 32) | 0, 0x85ebca6b);
}

/** Takes three bytes a step: a difference in the top bit of a whole word would pass through `mix` whatever the seed. */
export function mixBytes(hash: number, bytes: Uint8Array, start = 0, end = bytes.length): number {
  let mixed = mix(hash, end - start);
  let at = start;
  for (; at + 3 <= end; at += 3) mixed = mix(mixed, bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16));
  for (; at < end; at++) mixed = mix(mixed, bytes[at]);
  return mixed;
}

/** Copies a value and hashes it in the same pass. The processor works on the two lanes at once. */
export function copyAndHash(source: DataView, start: number, length: number, target: DataView, at: number): number {
  // A bare length could be cancelled by a small number in the value: the one byte 01 would hash as no bytes do.
  let even = spread(length);
  let odd = 0;
  let done = 0;
  for (; done + 8 <= length; done += 8) {
    const first = source.getInt32(start + done, true);
    const second = source.getInt32(start + done + 4, true);
    target.setInt32(at + done, first, true);
    target.setInt32(at + done + 4, second, true);
    even = mix(even, first);
    odd = mix(odd, second);
  }
  for (; done < length; done++) {
    const byte = source.getUint8(start + done);
    target.setUint8(at + done, byte);
    odd = mix(odd, byte);
  }
  return mix(mix(0, even), odd);
}

/** Spreads the last words over all bits, so that hashes can be summed or masked. */
export function spread(hash: number): number {
  return mix(mix(hash, 0x5bd1e995), 0x27d4eb2f);
}
