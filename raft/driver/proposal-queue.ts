interface Proposals {
  readonly requests: number;
  readonly payloads: readonly Buffer[];
}

/** Beyond this, proposals are dropped, and their senders try again. */
const MAX_QUEUED_BYTES = 128 * 1024 * 1024;

/** Proposals that wait to share an entry or a message. */
export class ProposalQueue {
  readonly #waiting: { readonly proposals: Proposals; readonly bytes: number }[] = [];
  #bytes = 0;

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  push(proposals: Proposals): void {
    if (this.#bytes >= MAX_QUEUED_BYTES) return;
    const bytes = proposals.payloads.reduce((total, payload) => total + payload.length, 0);
    this.#waiting.push({ proposals, bytes });
    this.#bytes += bytes;
  }

  /** The oldest proposal, and as many more as fit. */
  take(maxBytes: number): Proposals | undefined {
    if (this.isEmpty) return undefined;
    const payloads: Buffer[] = [];
    let requests = 0;
    let bytes = 0;
    let taken = 0;
    for (const next of this.#waiting) {
      if (taken > 0 && bytes + next.bytes > maxBytes) break;
      for (const payload of next.proposals.payloads) payloads.push(payload);
      requests += next.proposals.requests;
      bytes += next.bytes;
      taken++;
    }
    this.#waiting.splice(0, taken);
    this.#bytes -= bytes;
    return { payloads, requests: Math.min(Math.max(requests, 1), 2 ** 32 - 1) };
  }
}
