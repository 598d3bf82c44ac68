/**
 * CityHash128 as of version 1.0.2, which ClickHouse has kept for its checksums. Later versions give other values, and no
 * library has this one. All arithmetic wraps at 2^64.
 */
const K0 = 0xc3a5c85c97cb3127n;
const K1 = 0xb492b66fbe98f273n;
const K2 = 0x9ae16a3b2f90404fn;
const K3 = 0xc949d7c7509e6557n;
const M = 0x9ddfea08eb382d69n;
const SEED_BYTES = 16;
const LONG_BYTES = 128;

type Pair = [bigint, bigint];

const wrap = (value: bigint): bigint => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint): bigint => wrap((wrap(value) >> bits) | (value << (64n - bits)));
const shiftMix = (value: bigint): bigint => wrap(value) ^ (wrap(value) >> 47n);
const combine = (u: bigint, v: bigint): bigint => wrap(shiftMix((v ^ shiftMix((u ^ v) * M)) * M) * M);

/** The low and the high half. The input must have at least 8 bytes, as every block's header has. */
export function cityHash128(input: Buffer): Pair {
  const { length } = input;
  const first = input.readBigUInt64LE(0);
  if (length < SEED_BYTES) {
    return hashShort(input.subarray(length), first ^ wrap(BigInt(length) * K0), input.readBigUInt64LE(length - 8) ^ K1);
  }
  const rest = input.subarray(SEED_BYTES);
  return (rest.length < LONG_BYTES ? hashShort : hashLong)(rest, first ^ K3, input.readBigUInt64LE(8));
}

function hashUpTo16(bytes: Buffer): bigint {
  const { length } = bytes;
  const size = BigInt(length);
  if (length > 8) {
    const last = bytes.readBigUInt64LE(length - 8);
    return combine(bytes.readBigUInt64LE(0), rotate(last + size, size)) ^ last;
  }
  if (length >= 4) return combine(size + 8n * BigInt(bytes.readUInt32LE(0)), BigInt(bytes.readUInt32LE(length - 4)));
  if (length === 0) return K2;
  const head = BigInt(bytes[0] + 256 * bytes[length >> 1]);
  return wrap(shiftMix((head * K2) ^ (BigInt(length + 4 * bytes[length - 1]) * K3)) * K2);
}

function hashShort(bytes: Buffer, x: bigint, y: bigint): Pair {
  const { length } = bytes;
  let c: bigint;
  let d: bigint;
  if (length <= 16) {
    x = wrap(shiftMix(x * K1) * K1);
    c = wrap(y * K1 + hashUpTo16(bytes));
    d = shiftMix(x + (length >= 8 ? bytes.readBigUInt64LE(0) : c));
  } else {
    c = combine(bytes.readBigUInt64LE(length - 8) + K1, x);
    d = combine(y + BigInt(length), c + bytes.readBigUInt64LE(length - 16));
    x += d;
    for (let at = 0; at < length - 16; at += 16) {
      x = wrap((x ^ (shiftMix(bytes.readBigUInt64LE(at) * K1) * K1)) * K1);
      y ^= x;
      c = wrap((c ^ (shiftMix(bytes.readBigUInt64LE(at + 8) * K1) * K1)) * K1);
      d ^= c;
    }
  }
  x = combine(x, c);
  y = combine(d, y);
  return [x ^ y, combine(y, x)];
}

/**
 * V8 computes with machine integers, and allocates no BigInt, where values come from a typed array, go back to one, are
 * shifted by constants and are cut by `BigInt.asUintN` itself. That is over ten times as fast as `wrap` and `rotate`. So
 * the state of a long input lives here, and the input is copied in a piece at a time.
 */
const state = new BigUint64Array(7);
const [X, Y, Z, V, W] = [0, 1, 2, 3, 5];
const words = new BigUint64Array(1024);
const piece = Buffer.from(words.buffer);

/** Mixes four words into the pair at `state[to]`, which holds the two seeds. */
function mixInto(to: number, at: number): void {
  const e = BigInt.asUintN(64, state[to] + words[at]);
  const f = BigInt.asUintN(64, e + words[at + 1] + words[at + 2]);
  const g = BigInt.asUintN(64, state[to + 1] + e + words[at + 3]);
  state[to] = BigInt.asUintN(64, f + words[at + 3]);
  state[to + 1] = BigInt.asUintN(64, ((g >> 21n) | (g << 43n)) + ((f >> 44n) | (f << 20n)) + e);
}

/** Takes in eight words. */
function round(at: number): void {
  const a = BigInt.asUintN(64, state[X] + state[Y] + state[V] + words[at + 2]);
  const b = BigInt.asUintN(64, state[Y] + state[V + 1] + words[at + 6]);
  const c = BigInt.asUintN(64, state[Z] ^ state[W]);
  state[Z] = BigInt.asUintN(64, (((a >> 37n) | (a << 27n)) * K1) ^ state[W + 1]);
  state[Y] = BigInt.asUintN(64, (((b >> 42n) | (b << 22n)) * K1) ^ state[V]);
  state[X] = BigInt.asUintN(64, (c >> 33n) | (c << 31n));
  state[V] = BigInt.asUintN(64, state[V + 1] * K1);
  state[V + 1] = BigInt.asUintN(64, state[Z] + state[W]);
  state[W] = BigInt.asUintN(64, state[X] + state[W + 1]);
  state[W + 1] = state[Y];
  mixInto(V, at);
  mixInto(W, at + 4);
}

function hashLong(bytes: Buffer, x: bigint, y: bigint): Pair {
  const { length } = bytes;
  const z = BigInt(length) * K1;
  state.set([x, y, z]);
  state[V] = rotate(y ^ K1, 49n) * K1 + bytes.readBigUInt64LE(0);
  state[V + 1] = rotate(state[V], 42n) * K1 + bytes.readBigUInt64LE(8);
  state[W] = rotate(y + z, 35n) * K1 + x;
  state[W + 1] = rotate(x + bytes.readBigUInt64LE(88), 53n) * K1;
  const tailStart = length - (length % LONG_BYTES);
  for (let start = 0; start < tailStart; start += piece.length) {
    const count = bytes.copy(piece, 0, start, tailStart) / 8;
    for (let at = 0; at < count; at += 8) round(at);
  }
  y = state[Y] + rotate(state[W], 37n) * K0 + state[Z];
  x = state[X] + rotate(state[V] + state[Z], 49n) * K0;
  for (let end = length; end > tailStart; end -= 32) {
    bytes.copy(piece, 0, end - 32, end);
    y = rotate(y - x, 42n) * K0 + state[V + 1];
    state[W] += words[2];
    x = rotate(x, 49n) * K0 + state[W];
    state[W] += state[V];
    mixInto(V, 0);
  }
  x = combine(x, state[V]);
  y = combine(y, state[W]);
  return [wrap(combine(x + state[V + 1], state[W + 1]) + y), combine(x + state[W + 1], y + state[V + 1])];
}
