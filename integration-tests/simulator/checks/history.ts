import { type History as HistoryId, sameHistory } from "../../../raft/core/history.js";
import type { Membership } from "../../../raft/core/membership.js";
import type { Entry, Member, ServerId } from "../../../raft/types.js";
import type { Witness } from "./witness.js";

/** An entry that has been on some disk. */
export interface Written {
  readonly entry: Entry;
  previousTerm: number | undefined;
  readonly holders: Set<string>;
}

export interface Committed {
  readonly entry: Entry;
  /** It was committed in this term or an earlier one. */
  readonly byTerm: number;
  /** Of the state once it has been applied. */
  readonly digest: number;
  readonly zxid: number;
  readonly membership: Membership | undefined;
}

export interface Reign {
  readonly leaderId: ServerId;
  /** Tells one life of that server from another. */
  readonly run: object | undefined;
  /** By index, the terms in the leader's log, as far as its messages have shown them. */
  readonly terms: number[];
}

/** All that has happened in one history, on any server. */
export class History {
  readonly id: HistoryId;
  readonly witness: Witness;
  /** From index 1 on. */
  readonly committed: Committed[];
  readonly reigns = new Map<number, Reign>();
  /** The member lists that a leader may have counted by, to commit up to `index`. */
  readonly memberships: { readonly index: number; readonly membership: Membership }[] = [];
  readonly #written: Written[][] = [];

  constructor(id: HistoryId, witness: Witness, committed: Committed[]) {
    this.id = id;
    this.witness = witness;
    this.committed = committed;
  }

  get members(): readonly Member[] | undefined {
    return this.committed.at(-1)?.membership?.members;
  }

  get zxid(): number {
    return this.committed.at(-1)?.zxid ?? 0;
  }

  isOf(id: HistoryId): boolean {
    return sameHistory(id, this.id);
  }

  committedAt(index: number): Committed | undefined {
    return this.committed[index - 1];
  }

  /** The record of the entry with this index and term. The first to ask supplies it. */
  written(entry: Entry): Written {
    const rivals = (this.#written[entry.index] ??= []);
    const known = rivals.find((rival) => rival.entry.term === entry.term);
    return known ?? rivals[rivals.push({ entry, previousTerm: undefined, holders: new Set() }) - 1];
  }
}

export function sameEntry(left: Entry, right: Entry): boolean {
  const sameHeading = left.term === right.term && left.kind === right.kind && left.timeMs === right.timeMs;
  return sameHeading && left.payload.equals(right.payload);
}
