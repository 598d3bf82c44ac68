import type { Logger, Runtime } from "../../../raft/ports.js";
import type { Confirmations } from "../proposals/confirmations.js";
import type { Outbox } from "../proposals/outbox.js";
import type { ReadScheduler } from "../sessions/read-scheduler.js";
import type { Circumstances } from "../sessions/request.js";
import type { Traffic } from "./traffic.js";

export interface RequestMetrics {
  onRequest(kind: "read" | "write", durationMs: number, count: number): void;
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
