import { PASSWORD_BYTES } from "../protocol/codes.js";
import type { Reader } from "../protocol/reader.js";
import type { Writer } from "../protocol/writer.js";

export interface Session {
  readonly id: bigint;
  readonly password: Buffer;
  /** As the server granted it. */
  readonly timeoutMs: number;
  /** Set if it is a local session of a server in read-only mode. */
  readonly readOnly?: true;
}

export interface HandshakeOptions {
  readonly sessionTimeoutMs?: number;
  /** A session to resume. */
  readonly session?: Pick<Session, "id" | "password">;
  readonly lastZxid?: number;
  /** The server's `client_password`. */
  readonly password?: string;
  /** ClickHouse Keeper's 64-bit request numbers. */
  readonly xid64?: boolean;
  /** Accepts a server in read-only mode. */
  readonly readOnly?: boolean;
}

const DEFAULT_SESSION_TIMEOUT_MS = 30_000;
const ProtocolVersion = { Plain: 0, Xid64: 11, NotServing: 42 } as const;

export function writeHandshake(writer: Writer, options: HandshakeOptions): void {
  const secret = Buffer.from(options.password ?? "");
  if (secret.length > PASSWORD_BYTES) throw new Error(`A client password has at most ${PASSWORD_BYTES} bytes`);
  const start = writer.beginFrame();
  writer.int(options.xid64 ? ProtocolVersion.Xid64 : ProtocolVersion.Plain);
  if (options.xid64) writer.bool(false); // No compression.
  writer.long(options.lastZxid ?? 0).int(options.sessionTimeoutMs ?? DEFAULT_SESSION_TIMEOUT_MS);
  writer.bigLong(options.session?.id ?? 0n);
  writer.buffer(options.session?.password ?? Buffer.concat([secret], PASSWORD_BYTES));
  writer.bool(options.readOnly ?? false);
  // ClickHouse Keeper leaves the compression byte out of the length.
  writer.setInt(start, writer.length - start - (options.xid64 ? 5 : 4));
}

/** Returns the session, or why there is none. */
export function readHandshake(reply: Reader, options: HandshakeOptions): Session | "expired" | { refusal: string } {
  const version = reply.int();
  const timeoutMs = reply.int();
  const id = reply.bigLong();
  const password = Buffer.from(reply.buffer() ?? []);
  if (version === ProtocolVersion.NotServing) return { refusal: "the server is not serving requests" };
  if (timeoutMs <= 0) return "expired";
  if (options.xid64 && version < ProtocolVersion.Xid64) return { refusal: "the server has no 64-bit xids" };
  return { id, password, timeoutMs, ...(reply.remaining > 0 && reply.bool() && { readOnly: true }) };
}
