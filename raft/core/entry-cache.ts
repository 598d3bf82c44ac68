import type { Entry } from "../types.js";
import { weigh } from "./log-outline.js";

/** The newest entries of the log, without a gap. */
export class EntryCache {
  /**
   * Dropped entries leave empty places at the front. A Map would keep them in its outgrown tables until the next full
   * garbage collection.
   */
  readonly #entries: (Entry | undefined)[] = [];
  #dropped = 0;
  #firstIndex = 0;
  #bytes = 0;

  get count(): number {
    return this.#entries.length - this.#dropped;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get(index: number): Entry | undefined {
    return index < this.#firstIndex ? undefined : this.#entries[this.#dropped + index - this.#firstIndex];
  }

  /** From `first` to `last`: none if `first` is not here, else one at least and as many as fit. */
  slice(first: number, maxBytes: number, last = Infinity): Entry[] {
    const entries: Entry[] = [];
    let bytes = 0;
    for (let entry = this.get(first); entry && entry.index <= last; entry = this.get(entry.index + 1)) {
      bytes += weigh(entry);
      if (bytes > maxBytes && entries.length > 0) break;
      entries.push(entry);
    }
    return entries;
  }

  push(entry: Entry): void {
    if (this.count === 0) this.#firstIndex = entry.index;
    this.#entries.push(entry);
    this.#bytes += weigh(entry);
  }

  truncateFrom(index: number): void {
    while (this.count > 0 && this.#firstIndex + this.count > index) this.#bytes -= weigh(this.#entries.pop()!);
  }

  /** Drops the oldest entries, up to `last` at most, until the rest fits. */
  shrink(last: number, maxBytes: number): void {
    for (; this.#bytes > maxBytes && this.#firstIndex <= last; this.#firstIndex++) {
      this.#bytes -= weigh(this.#entries[this.#dropped]!);
      this.#entries[this.#dropped++] = undefined;
    }
    if (this.#dropped <= this.count) return;
    this.#entries.splice(0, this.#dropped);
    this.#dropped = 0;
  }
}
