/**
 * How many times a busy client is reported to the leader within the time after which an unconfirmed connection is
 * closed.
 */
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

  /** Whether the client has sent anything since the last report that the leader confirmed. */
  get needsReport(): boolean {
    return this.#unconfirmedSinceMs !== Infinity;
  }

  /**
   * A report costs a round trip of the whole cluster. Reports fall due at multiples of the period, so that many
   * connections share one.
   */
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

  /** Whether to close the connection, so that the client can try another server before its session expires. */
  isLost(nowMs: number, unavailableSinceMs: number, operationTimeoutMs: number): boolean {
    const outOfTouchMs = nowMs - Math.min(this.#unconfirmedSinceMs, unavailableSinceMs);
    return outOfTouchMs > this.#patienceMs(operationTimeoutMs);
  }

  #patienceMs(operationTimeoutMs: number): number {
    return Math.min(operationTimeoutMs, this.#timeoutMs / 3);
  }
}
