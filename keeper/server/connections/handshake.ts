import { PASSWORD_BYTES } from "../../protocol/codes.js";
import { DecodeError, Reader, intAt } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";

/** ClickHouse asks for its extensions through the version field. */
const Version = { ZooKeeper: 0, Compression: 10, Xid64: 11, Tracing: 12 } as const;
const MIN_HANDSHAKE_BYTES = 28;
const MAX_HANDSHAKE_BYTES = 1024;

/** ClickHouse's changes to the framing. */
export interface Extensions {
  readonly xid64: boolean;
  readonly compression: boolean;
  readonly tracing: boolean;
}

export interface Handshake extends Extensions {
  readonly lastZxidSeen: number;
  readonly timeoutMs: number;
  /** Both 0 for a new session. */
  readonly sessionIdHigh: number;
  readonly sessionIdLow: number;
  readonly password: Buffer;
  /** Old clients neither send the read-only flag nor expect it back. */
  readonly hasReadOnlyFlag: boolean;
  /** Whether the client accepts a server in read-only mode. */
  readonly acceptsReadOnly: boolean;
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
  if (version !== Version.ZooKeeper && (version < Version.Compression || version > Version.Tracing)) {
    throw new DecodeError(`it asks for the unknown protocol version ${version}`);
  }
  // Version 11 adds one flag and version 12 two, which the length does not count.
  const byteLength = 4 + length + Math.max(0, version - Version.Compression);
  if (bytes.length < byteLength) return undefined;

  const reader = new Reader(bytes, 8, byteLength);
  const tracing = version === Version.Tracing;
  return {
    tracing,
    xid64: tracing ? reader.bool() : version === Version.Xid64,
    compression: version > Version.Compression ? reader.bool() : version === Version.Compression,
    lastZxidSeen: reader.long(),
    timeoutMs: reader.int(),
    sessionIdHigh: reader.int(),
    sessionIdLow: reader.int(),
    password: Buffer.from(reader.buffer() ?? []),
    hasReadOnlyFlag: reader.remaining > 0,
    acceptsReadOnly: reader.remaining > 0 && reader.bool(),
    byteLength,
  };
}

export function resumes(handshake: Handshake): boolean {
  return handshake.sessionIdHigh !== 0 || handshake.sessionIdLow !== 0;
}

function versionOf({ xid64, compression, tracing }: Extensions): number {
  if (tracing) return Version.Tracing;
  if (xid64) return Version.Xid64;
  return compression ? Version.Compression : Version.ZooKeeper;
}

/** Without a session, the reply tells the client that its own is gone for good. */
export function encodeHandshakeReply(handshake: Handshake, session: Session | undefined, readOnly = false): Buffer {
  const writer = new Writer();
  const frame = writer.beginFrame();
  writer.int(versionOf(handshake));
  writer.int(session?.timeoutMs ?? 0).bigLong(session?.id ?? 0n);
  writer.buffer(session?.password ?? Buffer.alloc(PASSWORD_BYTES));
  if (handshake.hasReadOnlyFlag) writer.bool(readOnly);
  writer.endFrame(frame);
  return writer.take();
}
