import { DecodeError, Reader } from "../../../protocol/reader.js";
import type { LogRecord } from "./changelog-file.js";
import { type Digest, readDigest } from "./digest.js";
import { Input } from "./input.js";

const XID_BYTES = 4;

/** A client's request as the log holds it, whether or not it succeeded. */
export interface Entry {
  readonly sessionId: bigint;
  readonly opcode: number;
  readonly body: Reader;
  readonly timeMs: number;
  readonly zxid: number;
  /** Of the tree after the request. */
  readonly digest: Digest | undefined;
}

/** Fields were added at the end over the years, so an old entry ends early. */
export function decodeEntry({ index, payload }: LogRecord): Entry {
  const input = new Input([payload]);
  const sessionId = input.bigLong();
  const body = new Reader(input.take(input.take(4).readInt32BE()));
  body.skip(XID_BYTES);
  const opcode = body.int();
  const timeMs = input.isAtEnd ? 0 : input.long();
  const zxid = (input.isAtEnd ? 0 : input.count()) || index;
  const hasDigest = !input.isAtEnd;
  const digest = hasDigest ? readDigest(input) : undefined;
  if (hasDigest && digest === undefined && !input.isAtEnd) input.take(8);
  // What may follow is the upper half of the xid, and then a tracing context.
  if (!input.isAtEnd) input.take(XID_BYTES);
  if (!input.isAtEnd && payload.at(-1) !== 0x0a) throw new DecodeError("its lengths do not add up");
  return { sessionId, opcode, body, timeMs, zxid, digest };
}
