/** Packet counts and request latencies, of one connection or of the whole server. */
export class Traffic {
  received = 0;
  sent = 0;
  #timed = 0;
  #totalMs = 0;
  #minMs = 0;
  #maxMs = 0;

  get latency(): { readonly minMs: number; readonly avgMs: number; readonly maxMs: number } {
    return { minMs: this.#minMs, avgMs: this.#timed === 0 ? 0 : this.#totalMs / this.#timed, maxMs: this.#maxMs };
  }

  recordLatency(durationMs: number, requests: number): void {
    if (this.#timed === 0 || durationMs < this.#minMs) this.#minMs = durationMs;
    if (durationMs > this.#maxMs) this.#maxMs = durationMs;
    this.#timed += requests;
    this.#totalMs += durationMs * requests;
  }

  reset(): void {
    this.received = this.sent = this.#timed = this.#totalMs = this.#minMs = this.#maxMs = 0;
  }
}
