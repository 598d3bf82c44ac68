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
    return outOfTouchMs > Math.min(operationTimeoutMs, this.#timeoutMs / 3);
  }
}
