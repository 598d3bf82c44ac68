import type { Entry } from "../types.js";
import { invariant } from "./invariant.js";

/** Roughly what an entry costs beyond its payload, so that limits in bytes also bound many tiny entries. */
const ENTRY_OVERHEAD_BYTES = 128;

export function weigh(entry: Entry): number {
  return entry.payload.length + ENTRY_OVERHEAD_BYTES;
}

/** The term and size of every entry after `baseIndex`, without the payloads. */
export class LogOutline {
  #baseIndex = 0;
  /** Where each term begins. The first run covers the base. */
  #runs = [{ index: 0, term: 0 }];
  /** Running totals, from the base on. */
  #requests = [0];
  #bytes = [0];
  #latestTimeMs = 0;

  /** The last entry that is gone. Its term is still known. */
  get baseIndex(): number {
    return this.#baseIndex;
  }

  get lastIndex(): number {
    return this.#baseIndex + this.#bytes.length - 1;
  }

  get lastTerm(): number {
    return this.#runs[this.#runs.length - 1].term;
  }

  /** The latest time on any entry that has been pushed since the last reset, or that the reset stood for. */
  get latestTimeMs(): number {
    return this.#latestTimeMs;
  }

  termAt(index: number): number | undefined {
    if (index < this.#baseIndex || index > this.lastIndex) return undefined;
    let at = this.#runs.length - 1;
    while (this.#runs[at].index > index) at--;
    return this.#runs[at].term;
  }

  /** The last index up to `index` whose term is at most `term`. Below the base if there is none. */
  lastAtOrBelow(index: number, term: number): number {
    const firstTooNew = this.#runs.find((run) => run.term > term)?.index ?? Infinity;
    return Math.min(index, this.lastIndex, firstTooNew - 1);
  }

  /** In the entries after `after`, up to and including `last`. */
  requestsBetween(after: number, last: number): number {
    return this.#requests[this.#slot(last)] - this.#requests[this.#slot(after)];
  }

  bytesBetween(after: number, last: number): number {
    return this.#bytes[this.#slot(last)] - this.#bytes[this.#slot(after)];
  }

  push(entry: Entry): void {
    invariant(entry.index === this.lastIndex + 1 && entry.term >= this.lastTerm, "entries follow one another");
    if (entry.term !== this.lastTerm) this.#runs.push({ index: entry.index, term: entry.term });
    const last = this.#bytes.length - 1;
    this.#requests.push(this.#requests[last] + entry.requests);
    this.#bytes.push(this.#bytes[last] + weigh(entry));
    this.#latestTimeMs = Math.max(this.#latestTimeMs, entry.timeMs);
  }

  truncateFrom(index: number): void {
    invariant(index > this.#baseIndex, "trimmed entries are never truncated");
    this.#requests.length = this.#bytes.length = index - this.#baseIndex;
    this.#runs = this.#runs.filter((run) => run.index < index);
  }

  trimTo(index: number): void {
    const term = this.termAt(index);
    invariant(term !== undefined, "only entries in the log are trimmed");
    this.#requests = this.#requests.slice(index - this.#baseIndex);
    this.#bytes = this.#bytes.slice(index - this.#baseIndex);
    this.#runs = [{ index, term }, ...this.#runs.filter((run) => run.index > index)];
    this.#baseIndex = index;
  }

  reset(index: number, term: number, latestTimeMs = 0): void {
    this.#baseIndex = index;
    this.#runs = [{ index, term }];
    this.#requests = [0];
    this.#bytes = [0];
    this.#latestTimeMs = latestTimeMs;
  }

  #slot(index: number): number {
    return Math.min(Math.max(index, this.#baseIndex), this.lastIndex) - this.#baseIndex;
  }
}
