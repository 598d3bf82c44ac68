import type { Lineage } from "../../../raft/core/lineage.js";
import type { Entry, Member, ServerId } from "../../../raft/types.js";
import type { Witness } from "./witness.js";

/** An entry that has been on some disk. */
export interface Written {
  readonly entry: Entry;
  previousTerm: number | undefined;
  readonly holders: Set<ServerId>;
}

export interface Committed {
  readonly entry: Entry;
  /** It was committed in this term or an earlier one. */
  readonly byTerm: number;
  /** Of the state once it has been applied. */
  readonly digest: number;
  readonly zxid: number;
  readonly members: readonly Member[];
}

export interface Reign {
  readonly leaderId: ServerId;
  /** Tells one life of that server from another. */
  readonly run: object | undefined;
  /** By index, the terms in the leader's log, as far as its messages have shown them. */
  readonly terms: number[];
}

/** All that has happened in one lineage, on any server. */
export class History {
  readonly lineage: Lineage;
  readonly witness: Witness;
  /** From index 1 on. */
  readonly committed: Committed[];
  readonly reigns = new Map<number, Reign>();
  /** The member lists that a leader may have counted by, to commit up to `index`. */
  readonly memberships: { readonly index: number; readonly members: readonly Member[] }[] = [];
  /** After a force recovery, the survivor's word alone commits the entries up to here. */
  decreedIndex = 0;
  /** The highest commit index in any message. */
  announcedIndex = 0;
  readonly #written: Written[][] = [];

  constructor(lineage: Lineage, witness: Witness, committed: Committed[]) {
    this.lineage = lineage;
    this.witness = witness;
    this.committed = committed;
  }

  get members(): readonly Member[] | undefined {
    return this.committed.at(-1)?.members;
  }

  get zxid(): number {
    return this.committed.at(-1)?.zxid ?? 0;
  }

  isOf({ cluster, epoch, branch }: Lineage): boolean {
    return cluster === this.lineage.cluster && epoch === this.lineage.epoch && branch === this.lineage.branch;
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
