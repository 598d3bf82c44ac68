/** Beyond this, proposals are dropped, and their senders try again. */
const MAX_QUEUED_BYTES = 128 * 1024 * 1024;

interface Batch {
  readonly payloads: readonly Buffer[];
  readonly requests: number;
}

/** Proposals that wait to share an entry or a message. */
export class ProposalQueue {
  readonly #waiting: (Batch & { bytes: number })[] = [];
  #bytes = 0;

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  push(payloads: readonly Buffer[], requests: number): void {
    if (this.#bytes >= MAX_QUEUED_BYTES) return;
    const bytes = payloads.reduce((total, payload) => total + payload.length, 0);
    this.#waiting.push({ payloads, requests, bytes });
    this.#bytes += bytes;
  }

  /** The oldest proposal, and as many more as fit. */
  take(maxBytes: number): Batch | undefined {
    if (this.isEmpty) return undefined;
    const payloads: Buffer[] = [];
    let requests = 0;
    let bytes = 0;
    let taken = 0;
    for (const next of this.#waiting) {
      if (taken > 0 && bytes + next.bytes > maxBytes) break;
      for (const payload of next.payloads) payloads.push(payload);
      requests += next.requests;
      bytes += next.bytes;
      taken++;
    }
    this.#waiting.splice(0, taken);
    this.#bytes -= bytes;
    return { payloads, requests: Math.min(Math.max(requests, 1), 2 ** 32 - 1) };
  }
}
