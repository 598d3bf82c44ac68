import type { Logger, Runtime } from "../../../raft/ports.js";
import type { Session } from "../../state/contract.js";
import type { Confirmations } from "../proposals/confirmations.js";
import type { Outbox } from "../proposals/outbox.js";
import type { ReadScheduler } from "../sessions/read-scheduler.js";
import type { Circumstances, Request } from "../sessions/request.js";
import type { Traffic } from "./traffic.js";

export interface RequestMetrics {
  onRequest(kind: "read" | "write", durationMs: number, count: number): void;
  /** A connection was closed because these writes of its own were not committed in time. */
  onWritesGivenUp?(count: number): void;
  /** While set, it is shown each request as that arrives. */
  observeRequest?: (session: Session, request: Request) => void;
}

/** The server as its client connections see it. */
export interface ClientHost extends Circumstances {
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RequestMetrics;
  readonly traffic: Traffic;
  readonly reads: ReadScheduler;
  readonly outbox: Outbox;
  readonly confirmations: Confirmations;
}
