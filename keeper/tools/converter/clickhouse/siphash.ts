import { createRequire } from "node:module";

const siphash24 = createRequire(import.meta.url)("siphash24") as (bytes: Buffer, key: Buffer, out: Buffer) => void;
const ZERO_KEY = Buffer.alloc(16);
const result = Buffer.alloc(8);

/** ClickHouse's `sipHash64`, as a signed number. */
export function sipHash64(bytes: Buffer): bigint {
  siphash24(bytes, ZERO_KEY, result);
  return result.readBigInt64LE();
}
