import { PASSWORD_BYTES } from "../../protocol/codes.js";
import { DecodeError, Reader, intAt } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";

/** ClickHouse asks for its extensions through the version field. */
const Version = { ZooKeeper: 0, Compression: 10, Xid64: 11, Tracing: 12 } as const;
const MIN_HANDSHAKE_BYTES = 28;
const MAX_HANDSHAKE_BYTES = 1024;

export interface Handshake {
  readonly xid64: boolean;
  readonly lastZxidSeen: number;
  readonly timeoutMs: number;
  /** Both 0 for a new session. */
  readonly sessionIdHigh: number;
  readonly sessionIdLow: number;
  readonly password: Buffer;
  /** Old clients neither send the read-only flag nor expect it back. */
  readonly hasReadOnlyFlag: boolean;
  /** How much of the stream it took up. */
  readonly byteLength: number;
}

/** Returns undefined until all of it has arrived. Throws a DecodeError with the reason to refuse it. */
export function decodeHandshake(bytes: Buffer): Handshake | undefined {
  if (bytes.length < 4) return undefined;
  const length = intAt(bytes, 0);
  if (length < MIN_HANDSHAKE_BYTES || length > MAX_HANDSHAKE_BYTES) {
    const text = JSON.stringify(bytes.toString("latin1", 0, 4));
    throw new DecodeError(`its first bytes, ${text}, are neither a handshake nor a four-letter command`);
  }
  if (bytes.length < 8) return undefined;
  const version = intAt(bytes, 4);
  if (version === Version.Compression) throw new DecodeError("it asks for compression, which is not supported");
  if (version === Version.Tracing) throw new DecodeError("it asks for tracing, which is not supported");
  if (version !== Version.ZooKeeper && version !== Version.Xid64) {
    throw new DecodeError(`it asks for the unknown protocol version ${version}`);
  }
  const xid64 = version === Version.Xid64;
  // The compression flag of version 11 is not counted in the length.
  const byteLength = 4 + length + (xid64 ? 1 : 0);
  if (bytes.length < byteLength) return undefined;

  const reader = new Reader(bytes, 8, byteLength);
  if (xid64 && reader.bool()) throw new DecodeError("it asks for compression, which is not supported");
  return {
    xid64,
    lastZxidSeen: reader.long(),
    timeoutMs: reader.int(),
    sessionIdHigh: reader.int(),
    sessionIdLow: reader.int(),
    password: Buffer.from(reader.buffer() ?? []),
    hasReadOnlyFlag: reader.remaining > 0,
    byteLength,
  };
}

/** Without a session, the reply tells the client that its own is gone for good. */
export function encodeHandshakeReply(handshake: Handshake, session: Session | undefined): Buffer {
  const writer = new Writer();
  const frame = writer.beginFrame();
  writer.int(handshake.xid64 ? Version.Xid64 : Version.ZooKeeper);
  writer.int(session?.timeoutMs ?? 0).bigLong(session?.id ?? 0n);
  writer.buffer(session?.password ?? Buffer.alloc(PASSWORD_BYTES));
  if (handshake.hasReadOnlyFlag) writer.bool(false);
  writer.endFrame(frame);
  return writer.take();
}
