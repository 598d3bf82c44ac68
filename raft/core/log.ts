import { membershipIn, type SnapshotHeader } from "../codec/stored.js";
import type { LogWrite } from "../ports.js";
import type { Entry } from "../types.js";
import { EntryCache } from "./entry-cache.js";
import { SEED_INDEX } from "./history.js";
import { invariant } from "./invariant.js";
import type { LogOutline } from "./log-outline.js";
import type { MembershipLog } from "./membership.js";

/** The log as a start found it. */
export interface StoredEntries {
  readonly outline: LogOutline;
  readonly memberships: MembershipLog;
  readonly snapshotIndex: number;
}

/** The log in memory, and how much of it is synced, committed and applied. */
export class Log {
  readonly outline: LogOutline;
  readonly memberships: MembershipLog;
  readonly cache = new EntryCache();
  #syncedIndex: number;
  #commitIndex: number;
  #appliedIndex: number;
  #resets = 0;
  #mustClear = false;
  #mustTruncateFrom: number | undefined;
  /** The last entry of the write that is out. */
  #writingIndex: number | undefined;

  constructor({ outline, memberships, snapshotIndex }: StoredEntries) {
    this.outline = outline;
    this.memberships = memberships;
    this.#syncedIndex = outline.lastIndex;
    this.#commitIndex = this.#appliedIndex = snapshotIndex;
  }

  get lastIndex(): number {
    return this.outline.lastIndex;
  }

  /** Nothing is committed beyond a converted or restored state, which belongs to no history. */
  get holdsOnlySeed(): boolean {
    return this.commitIndex === SEED_INDEX && this.outline.termAt(SEED_INDEX) === 0;
  }

  get syncedIndex(): number {
    return this.#syncedIndex;
  }

  get commitIndex(): number {
    return this.#commitIndex;
  }

  get appliedIndex(): number {
    return this.#appliedIndex;
  }

  /** Changes whenever the whole log is replaced, which voids reads that are under way. */
  get resets(): number {
    return this.#resets;
  }

  get isWriting(): boolean {
    return this.#writingIndex !== undefined;
  }

  get isUnwritten(): boolean {
    const writtenIndex = Math.max(this.#syncedIndex, this.#writingIndex ?? 0);
    return this.lastIndex > writtenIndex || this.#mustClear || this.#mustTruncateFrom !== undefined;
  }

  append(entry: Entry): void {
    const membership = membershipIn(entry);
    this.outline.push(entry);
    this.cache.push(entry);
    if (membership) this.memberships.add(entry.index, membership);
  }

  commitTo(index: number): void {
    invariant(index <= this.lastIndex, "only entries in the log are committed");
    this.#commitIndex = Math.max(this.#commitIndex, index);
  }

  appliedTo(index: number): void {
    invariant(index === this.#appliedIndex + 1 && index <= this.#commitIndex, "committed entries apply in order");
    this.#appliedIndex = index;
  }

  truncateFrom(index: number): void {
    invariant(index > this.#commitIndex, "committed entries are never truncated");
    this.outline.truncateFrom(index);
    this.#forgetFrom(index);
    this.#mustTruncateFrom = Math.min(index, this.#mustTruncateFrom ?? index);
  }

  trimTo(index: number): void {
    invariant(index <= Math.min(this.#appliedIndex, this.#syncedIndex), "only applied entries are trimmed");
    this.outline.trimTo(index);
  }

  /**
   * Takes in a snapshot that is durable and loaded. Entries after it are kept only if they follow from it. Returns
   * whether the stored log is replaced.
   */
  install({ index, term, membership, latestTimeMs }: SnapshotHeader): boolean {
    const matches = this.outline.termAt(index) === term;
    invariant(matches || index > this.#commitIndex, "snapshots agree with commits");
    invariant(index > this.#appliedIndex, "the state never goes back");
    const replacesLog = !matches || this.#syncedIndex < index;
    if (replacesLog) {
      const kept = matches ? this.cache.slice(index + 1, Infinity) : [];
      this.reset(index, term, latestTimeMs);
      for (const entry of kept) this.append(entry);
    }
    this.memberships.rebase(index, membership);
    this.commitTo(index);
    this.#appliedIndex = index;
    return replacesLog;
  }

  /** Empties the log. A snapshot must hold all up to `index`. */
  reset(index: number, term: number, latestTimeMs?: number): void {
    this.outline.reset(index, term, latestTimeMs);
    this.#forgetFrom(0);
    this.#syncedIndex = this.#commitIndex = this.#appliedIndex = index;
    this.#mustClear = true;
    this.#mustTruncateFrom = undefined;
    this.#resets++;
  }

  beginWrite(): Omit<LogWrite, "hardState"> {
    invariant(!this.isWriting, "one write is out at a time");
    const entries = this.cache.slice(this.#syncedIndex + 1, Infinity);
    invariant(entries.length === this.lastIndex - this.#syncedIndex, "unsynced entries stay in memory");
    const write = { clear: this.#mustClear || undefined, truncateFrom: this.#mustTruncateFrom, entries };
    this.#writingIndex = this.lastIndex;
    this.#mustClear = false;
    this.#mustTruncateFrom = undefined;
    return write;
  }

  endWrite(): void {
    invariant(this.#writingIndex !== undefined, "only a write that was begun can end");
    this.#syncedIndex = Math.max(this.#syncedIndex, this.#writingIndex);
    this.#writingIndex = undefined;
  }

  #forgetFrom(index: number): void {
    this.cache.truncateFrom(index);
    this.memberships.truncateFrom(index);
    this.#syncedIndex = Math.min(this.#syncedIndex, index - 1);
    // The write that is out holds the old entries at these indexes. Its end says nothing about their successors.
    if (this.#writingIndex !== undefined) this.#writingIndex = Math.min(this.#writingIndex, index - 1);
  }
}
