/** A busy client is reported this often in the time for which its connection may be out of touch. */
const REPORTS_PER_PATIENCE = 20;

/**
 * How long a connection may go on answering without word from the leader.
 *
 * A client takes any reply as proof that its session lives, and trusts that proof for two thirds of the timeout T. The
 * leader expires the session no sooner than T after the last report that it confirmed. So replies go out only within
 * T/4 of such a report: the client's trust ends by 11T/12, even if this server then freezes, and the rest of T allows
 * for clocks that run at different rates.
 */
export class Lease {
  readonly #timeoutMs: number;
  #confirmedAtMs: number;
  #heardAtMs = -Infinity;
  #unconfirmedSinceMs = Infinity;

  constructor(timeoutMs: number, confirmedAtMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#confirmedAtMs = confirmedAtMs;
  }

  /** Whether the client has shown life that the leader is not known to have heard of. */
  get needsReport(): boolean {
    return this.#unconfirmedSinceMs !== Infinity;
  }

  /** Each report costs a round of the whole cluster. The times are shared, so that one round serves all connections. */
  isReportDue(nowMs: number, operationTimeoutMs: number): boolean {
    const periodMs = this.#patienceMs(operationTimeoutMs) / REPORTS_PER_PATIENCE;
    return this.needsReport && Math.floor(nowMs / periodMs) > Math.floor(this.#confirmedAtMs / periodMs);
  }

  hear(nowMs: number): void {
    this.#heardAtMs = nowMs;
    if (this.#unconfirmedSinceMs === Infinity) this.#unconfirmedSinceMs = nowMs;
  }

  confirm(askedAtMs: number, nowMs: number): void {
    this.#confirmedAtMs = Math.max(this.#confirmedAtMs, askedAtMs);
    this.#unconfirmedSinceMs = this.#heardAtMs > askedAtMs ? nowMs : Infinity;
  }

  allowsReplies(nowMs: number): boolean {
    return nowMs < this.#confirmedAtMs + this.#timeoutMs / 4;
  }

  /** Whether to send the client elsewhere while it still has time to keep its session. */
  isLost(nowMs: number, unavailableSinceMs: number, operationTimeoutMs: number): boolean {
    const outOfTouchMs = nowMs - Math.min(this.#unconfirmedSinceMs, unavailableSinceMs);
    return outOfTouchMs > this.#patienceMs(operationTimeoutMs);
  }

  #patienceMs(operationTimeoutMs: number): number {
    return Math.min(operationTimeoutMs, this.#timeoutMs / 3);
  }
}
