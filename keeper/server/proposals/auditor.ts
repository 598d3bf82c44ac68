import type { ErrorCode } from "../../protocol/codes.js";
import type { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";

/** The audit log, as the path of a request sees it. */
export interface Auditor {
  /** The session has its connection on this server, until its next generation. */
  onConnected(session: Session): void;
  /** Whether this server records the session's writes. It still does so if the client has hung up before they apply. */
  covers(session: Session): boolean;
  /** A write has been applied, or refused before the log. `request` and `reply` are valid only during the call. */
  onWrite(session: Session, opcode: number, request: Buffer, error: ErrorCode, reply: Writer): void;
  onEphemeralDeleted(session: Session, path: Buffer): void;
}
