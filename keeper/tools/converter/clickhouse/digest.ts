/** ClickHouse Keeper's digest: the sum of a hash of each node. It leaves out ACLs and sequence counters. */
import type { Input } from "./input.js";
import type { NodeStat } from "./node.js";
import { sipHash64 } from "./siphash.js";

export interface Digest {
  readonly version: number;
  readonly value: bigint;
}

/** The hashes of versions 1 and 3 could not be checked against their source. */
export const KNOWN_DIGEST_VERSIONS: readonly number[] = [2, 4, 5];
/** With the TTL and whether there is one. */
const MAX_STAT_BYTES = 85;

/** Undefined if digests were switched off. */
export function readDigest(input: Input): Digest | undefined {
  const version = input.byte();
  return version === 0 ? undefined : { version, value: input.bigLong() };
}

export function hashNode(version: number, path: Buffer, data: Buffer, stat: NodeStat): bigint {
  const bytes = Buffer.allocUnsafe(path.length + data.length + MAX_STAT_BYTES);
  let at = path.copy(bytes) + data.copy(bytes, path.length);
  const int = (value: number): void => void (at = bytes.writeInt32LE(value, at));
  const long = (value: number): void => [value | 0, Math.floor(value / 2 ** 32)].forEach(int);
  if (version === 2) long(stat.czxid);
  [stat.czxid, stat.mzxid, stat.ctime, stat.mtime].forEach(long);
  [stat.version, stat.cversion, stat.aversion].forEach(int);
  at = bytes.writeBigInt64LE(stat.owner, at);
  if (version === 2) int(data.length);
  int(stat.numChildren);
  long(stat.pzxid);
  if (version >= 5) bytes[at++] = stat.ttlMs === 0 ? 0 : 1;
  if (version >= 5 && stat.ttlMs !== 0) long(stat.ttlMs);
  return sipHash64(bytes.subarray(0, at)) || 1n;
}
