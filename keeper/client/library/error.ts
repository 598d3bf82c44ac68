export type KeeperErrorCode =
  // Nothing was sent.
  | "NotConnected"
  | "Closed"
  // The request was sent, and may or may not have applied.
  | "ConnectionLoss"
  // The reason for which a lock's signal aborts or a subscription ends.
  | "SessionInDoubt"
  | "LockLost"
  | "Released"
  | "Overflow"
  // A server's answers.
  | "SessionExpired"
  | "NoNode"
  | "NodeExists"
  | "NotEmpty"
  | "BadVersion"
  | "BadArguments"
  | "NoChildrenForEphemerals"
  | "NoAuth"
  | "InvalidAcl"
  | "AuthFailed"
  | "AuthenticationRequired"
  | "QuotaExceeded"
  | "OutOfMemory"
  | "Unimplemented"
  | "NewConfigNoQuorum"
  | "ReconfigInProgress"
  | "ReconfigDisabled"
  | "ServerError";

export class KeeperError extends Error {
  override readonly name = "KeeperError";
  readonly code: KeeperErrorCode;
  /** The position of the step that made a transaction fail. */
  readonly step: number | undefined;

  constructor(code: KeeperErrorCode, subject?: string, step?: number) {
    super(subject === undefined ? code : `${code}: ${subject}`);
    this.code = code;
    this.step = step;
  }
}
