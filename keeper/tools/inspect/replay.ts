import { type Membership, membershipIn, type SnapshotHeader } from "../../../raft/offline.js";
import type { Entry } from "../../../raft/types.js";
import type { Replica } from "../../server/replica.js";
import type { Position } from "./report.js";

/** Applies the entries that follow a snapshot, committed or not: a force recovery would keep them all. */
export class Replay {
  readonly #replica: Replica;
  /** A crash can leave a snapshot from the leader beside the log that it was about to replace. */
  #superseded = false;
  last: Position;
  membership: Membership | undefined;
  stored: { first?: Position; last?: Position } = {};
  gap: string | undefined;
  /** Why an entry could not be applied, as when it is from a later release. The server would stop there too. */
  failure: string | undefined;

  constructor(replica: Replica, base: SnapshotHeader | undefined) {
    this.#replica = replica;
    this.last = { index: base?.index ?? 0, term: base?.term ?? 0 };
    this.membership = base?.membership;
  }

  visit(entry: Entry): void {
    const position = { index: entry.index, term: entry.term };
    this.stored.first ??= position;
    this.stored.last = position;
    if (entry.index === this.last.index && entry.term !== this.last.term) this.#superseded = true;
    if (entry.index <= this.last.index || this.#superseded || this.failure !== undefined) return;
    if (entry.index > this.last.index + 1) {
      this.gap ??= `Entries ${this.last.index + 1} to ${entry.index - 1} are neither in the log nor in a sound snapshot`;
      return;
    }
    try {
      const membership = membershipIn(entry);
      while (!this.#replica.apply(entry, membership?.members));
      this.membership = membership ?? this.membership;
      this.last = position;
    } catch (error) {
      this.failure = (error as Error).message;
    }
  }
}
