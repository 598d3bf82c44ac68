import type { Host } from "./host.js";
import type { LogAccess } from "./log-access.js";

/** A server whose write has been out for this long says that it does not serve. */
const HUNG_MS = 5000;
/** A leader's write is slow if it is still out this long after it began, while the others have committed without it. */
const SLOW_MS = 200;
/** A leader hands over once its writes have been slow for this many upper election timeouts, with no quick one between. */
const SLOW_TIMEOUTS = 2;

/** Notices a slow or hung disk. Neither holds up a commit, but such a server is no help when another fails. */
export class DiskWatch {
  readonly #host: Host;
  readonly #logAccess: LogAccess;
  #watchedMs: number | undefined;
  #watchedIsSlow = false;
  #lastLookMs = 0;
  #slowForMs = 0;

  constructor(host: Host, logAccess: LogAccess) {
    this.#host = host;
    this.#logAccess = logAccess;
  }

  /** When the write that is out will count as hung. */
  get hungAtMs(): number {
    return (this.#logAccess.startedAtMs ?? Infinity) + HUNG_MS;
  }

  get hangs(): boolean {
    return this.#host.runtime.monotonicMs() >= this.hungAtMs;
  }

  flush(nowMs: number): void {
    const host = this.#host;
    const { leader } = host.core;
    const { startedAtMs } = this.#logAccess;
    if (startedAtMs !== this.#watchedMs) {
      if (this.#watchedMs !== undefined && !this.#watchedIsSlow) this.#slowForMs = 0;
      this.#watchedMs = startedAtMs;
      this.#watchedIsSlow = false;
    }
    if (!leader) this.#slowForMs = 0;
    if (!leader || startedAtMs === undefined || nowMs - startedAtMs < SLOW_MS) return;
    const { commitIndex, syncedIndex } = host.node.log;
    const limitMs = SLOW_TIMEOUTS * host.settings.electionTimeoutMaxMs;
    // If every disk is slow, another leader would be no better.
    if (commitIndex <= syncedIndex && nowMs - startedAtMs < limitMs) return;
    this.#slowForMs += nowMs - (this.#watchedIsSlow ? this.#lastLookMs : startedAtMs);
    this.#watchedIsSlow = true;
    this.#lastLookMs = nowMs;
    if (this.#slowForMs < limitMs || !leader.takesProposals || leader.transfer.isResting) return;
    host.warnSeldom(
      "slow disk",
      "This server's disk is slow, so it hands leadership over if another server can take it",
    );
    host.step({ kind: "yieldLeadership" });
  }
}
