/** 32-bit hashing for the state's digest and indexes. Snapshots hold the digest, so these results must never change. */

export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** For a safe integer. */
export function mixLong(hash: number, value: number): number {
  return mix(mix(hash, value | 0), (value / 2 ** 32) | 0);
}

export function mixBytes(hash: number, bytes: Uint8Array, start = 0, end = bytes.length): number {
  let mixed = mix(hash, end - start);
  for (let at = start; at < end; at++) mixed = mix(mixed, bytes[at]);
  return mixed;
}

/** Takes four bytes a step, for values, which are longer than names. */
export function hashWords(view: DataView, start: number, length: number): number {
  const end = start + length;
  let hash = length;
  let at = start;
  for (; at + 4 <= end; at += 4) hash = mix(hash, view.getInt32(at, true));
  for (; at < end; at++) hash = mix(hash, view.getUint8(at));
  return hash;
}

/** Spreads the last words over all bits, so that hashes can be summed or masked. */
export function spread(hash: number): number {
  return mix(mix(hash, 0x5bd1e995), 0x27d4eb2f);
}
