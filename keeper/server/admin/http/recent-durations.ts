const KEPT = 1024;

/** The latest measurements, for quantiles. Requests that were answered together are one measurement, with a weight. */
export class RecentDurations {
  readonly #durationsMs = new Float64Array(KEPT);
  readonly #weights = new Float64Array(KEPT);
  #recorded = 0;

  record(durationMs: number, count: number): void {
    const slot = this.#recorded++ % KEPT;
    this.#durationsMs[slot] = durationMs;
    this.#weights[slot] = count;
  }

  /** For each share, the least duration that so many of the requests did not exceed. */
  quantiles(shares: readonly number[]): number[] {
    const slots = Array.from({ length: Math.min(this.#recorded, KEPT) }, (_, slot) => slot);
    slots.sort((one, other) => this.#durationsMs[one] - this.#durationsMs[other]);
    const total = this.#weights.reduce((sum, weight) => sum + weight, 0);
    return shares.map((share) => {
      let covered = 0;
      const slot = slots.find((slot) => (covered += this.#weights[slot]) >= share * total);
      return slot === undefined ? 0 : this.#durationsMs[slot];
    });
  }
}
