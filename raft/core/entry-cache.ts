import type { Entry } from "../types.js";
import { weigh } from "./log-outline.js";

/** The newest entries of the log, without a gap. */
export class EntryCache {
  readonly #entries = new Map<number, Entry>();
  #firstIndex = 0;
  #bytes = 0;

  get count(): number {
    return this.#entries.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get(index: number): Entry | undefined {
    return this.#entries.get(index);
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
    this.#entries.set(entry.index, entry);
    this.#bytes += weigh(entry);
  }

  truncateFrom(index: number): void {
    for (let last = this.#firstIndex + this.count - 1; last >= index && this.count > 0; last--) this.#drop(last);
  }

  /** Drops the oldest entries, up to `last` at most, until the rest fits. */
  shrink(last: number, maxBytes: number): void {
    while (this.#bytes > maxBytes && this.#firstIndex <= last) this.#drop(this.#firstIndex++);
  }

  #drop(index: number): void {
    this.#bytes -= weigh(this.#entries.get(index)!);
    this.#entries.delete(index);
  }
}
