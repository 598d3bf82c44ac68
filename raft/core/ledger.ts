import { hardStateFormat, membershipIn, type SnapshotHeader } from "../codec/stored.js";
import type { LogWrite } from "../ports.js";
import type { Entry } from "../types.js";
import { EntryCache } from "./entry-cache.js";
import type { HardState } from "./hard-state.js";
import { invariant } from "./invariant.js";
import type { LogOutline } from "./log-outline.js";
import type { MembershipHistory } from "./membership.js";

/** What a start found on disk. */
export interface Recovered {
  readonly hard: HardState;
  readonly outline: LogOutline;
  readonly memberships: MembershipHistory;
  readonly snapshotIndex: number;
}

export interface DiskWork {
  /** Every snapshot is of a lineage that this server has left, and must be gone before the write. */
  readonly dropSnapshots: boolean;
  readonly write: LogWrite;
}

/** The log and the hard state as they are in memory, and how much of them has reached the disk. */
export class Ledger {
  readonly outline: LogOutline;
  readonly memberships: MembershipHistory;
  readonly cache = new EntryCache();
  #hard: HardState;
  #syncedHard: HardState;
  #syncedIndex: number;
  #commitIndex: number;
  #resets = 0;
  #unwritten: { clear?: boolean; truncateFrom?: number; dropSnapshots?: boolean } = {};
  #afterNextWrite: (() => void)[] = [];
  #writing: { hard: HardState; lastIndex: number; after: (() => void)[] } | undefined;

  constructor({ hard, outline, memberships, snapshotIndex }: Recovered) {
    this.outline = outline;
    this.memberships = memberships;
    this.#hard = this.#syncedHard = hard;
    this.#syncedIndex = outline.lastIndex;
    this.#commitIndex = snapshotIndex;
  }

  get hard(): HardState {
    return this.#hard;
  }

  get syncedHard(): HardState {
    return this.#syncedHard;
  }

  get syncedIndex(): number {
    return this.#syncedIndex;
  }

  get commitIndex(): number {
    return this.#commitIndex;
  }

  /** Changes whenever the whole log is replaced, which voids reads that are under way. */
  get resets(): number {
    return this.#resets;
  }

  get isWriting(): boolean {
    return this.#writing !== undefined;
  }

  /**
   * A committed entry is on a majority of disks, so it need not wait for this one. But a snapshot of it must not be
   * found beside a hard state from before it.
   */
  get applicableIndex(): number {
    return this.#hard === this.#syncedHard ? this.#commitIndex : Math.min(this.#commitIndex, this.#syncedIndex);
  }

  /** Whether all that the disk lacks is entries that are committed, so that nobody waits for the next write. */
  get lacksOnlyCommitted(): boolean {
    const { lastIndex } = this.outline;
    return this.#syncedIndex < lastIndex && this.applicableIndex === lastIndex && this.#afterNextWrite.length === 0;
  }

  update(change: Partial<HardState>): void {
    this.#hard = { ...this.#hard, ...change };
  }

  append(entry: Entry): void {
    invariant(entry.term <= this.#hard.term, "an entry is never written before its term");
    this.outline.push(entry);
    this.cache.push(entry);
    const membership = membershipIn(entry);
    if (membership) this.memberships.add(entry.index, membership);
  }

  commitTo(index: number): void {
    invariant(index <= this.outline.lastIndex, "only entries in the log are committed");
    this.#commitIndex = Math.max(this.#commitIndex, index);
  }

  truncateFrom(index: number): void {
    invariant(index > this.#commitIndex, "committed entries are never truncated");
    this.outline.truncateFrom(index);
    this.#forgetFrom(index);
    this.#unwritten.truncateFrom = Math.min(index, this.#unwritten.truncateFrom ?? index);
  }

  /** Takes in a snapshot that is durable. Entries after it are kept only if they follow from it. */
  install({ index, term, membership }: SnapshotHeader): void {
    if (this.outline.termAt(index) !== term || this.#syncedIndex < index) {
      const kept = this.outline.termAt(index) === term ? this.cache.slice(index + 1, Infinity) : [];
      invariant(this.outline.termAt(index) === term || index > this.#commitIndex, "snapshots agree with commits");
      this.reset(index, term, false);
      this.update({ installedIndex: index });
      for (const entry of kept) this.append(entry);
    }
    this.memberships.rebase(index, membership);
    this.commitTo(index);
  }

  /** Empties the log. A snapshot must hold all up to `index`. */
  reset(index: number, term: number, dropSnapshots: boolean): void {
    this.outline.reset(index, term);
    this.#forgetFrom(0);
    this.#syncedIndex = this.#commitIndex = index;
    this.#unwritten = { clear: true, dropSnapshots: dropSnapshots || this.#unwritten.dropSnapshots };
    this.#resets++;
  }

  /** Runs `action` once all that has been changed so far is on disk. */
  afterSync(action: () => void): void {
    if (this.#hasUnwritten()) this.#afterNextWrite.push(action);
    else if (this.#writing) this.#writing.after.push(action);
    else action();
  }

  /** One write is out at a time, and holds the hard state with the entries, so that no entry outruns its term. */
  takeWork(): DiskWork | undefined {
    if (this.#writing || (!this.#hasUnwritten() && this.#afterNextWrite.length === 0)) return undefined;
    const { clear, truncateFrom, dropSnapshots = false } = this.#unwritten;
    const hardState = this.#hard === this.#syncedHard ? undefined : hardStateFormat.encode(this.#hard);
    const entries = this.cache.slice(this.#syncedIndex + 1, Infinity);
    this.#writing = { hard: this.#hard, lastIndex: this.outline.lastIndex, after: this.#afterNextWrite };
    this.#unwritten = {};
    this.#afterNextWrite = [];
    return { dropSnapshots, write: { hardState, clear, truncateFrom, entries } };
  }

  onSynced(): void {
    const finished = this.#writing;
    invariant(finished !== undefined, "only a write that was begun can finish");
    this.#writing = undefined;
    this.#syncedHard = finished.hard;
    this.#syncedIndex = Math.max(this.#syncedIndex, finished.lastIndex);
    for (const action of finished.after) action();
  }

  #hasUnwritten(): boolean {
    return (
      this.#hard !== (this.#writing?.hard ?? this.#syncedHard) ||
      this.outline.lastIndex > Math.max(this.#syncedIndex, this.#writing?.lastIndex ?? 0) ||
      this.#unwritten.clear === true ||
      this.#unwritten.truncateFrom !== undefined
    );
  }

  #forgetFrom(index: number): void {
    this.cache.truncateFrom(index);
    this.memberships.truncateFrom(index);
    this.#syncedIndex = Math.min(this.#syncedIndex, index - 1);
    // The write that is out holds the old entries at these indexes. Its end says nothing about their successors.
    if (this.#writing) this.#writing.lastIndex = Math.min(this.#writing.lastIndex, index - 1);
  }
}
