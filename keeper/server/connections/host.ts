import type { Logger, Runtime } from "../../../raft/ports.js";
import type { Raft } from "../../../raft/types.js";
import type { ErrorCode } from "../../protocol/codes.js";
import type { Session } from "../../state/contract.js";
import type { Auditor } from "../proposals/auditor.js";
import type { Confirmations } from "../proposals/confirmations.js";
import type { Outbox } from "../proposals/outbox.js";
import type { ReadScheduler } from "../sessions/read-scheduler.js";
import type { Circumstances, Request } from "../sessions/request.js";
import type { Confirmer, WriteSender } from "../sessions/session-queue.js";
import type { TallyKeeper } from "../sessions/tally.js";
import type { Traffic } from "./traffic.js";

export interface Requester {
  readonly session: Session;
  readonly socket: { readonly remote: string };
}

export interface RequestMetrics extends TallyKeeper {
  onRequest(kind: "read" | "write", durationMs: number, count: number): void;
  /** A connection was closed because these writes of its own were not committed in time. */
  onWritesGivenUp?(count: number): void;
  /** While set, it is shown each request as that arrives. */
  observeRequest?: (session: Session, request: Request) => void;
  /** While set, it is shown each request as that is answered. */
  observeReply?: (to: Requester, request: Request, error: ErrorCode, bodyBytes: number) => void;
}

/** The server as a connection with a session sees it. */
export interface ConnectionHost extends Circumstances {
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RequestMetrics;
  readonly traffic: Traffic;
  readonly reads: ReadScheduler;
  readonly outbox: WriteSender;
  readonly confirmations: Confirmer;
  readonly auditor: Auditor | undefined;
}

/** The server as its client connections see it from their first byte. */
export interface ClientHost extends ConnectionHost {
  readonly raft: Raft;
  readonly outbox: Outbox;
  readonly confirmations: Confirmations;
}
