import { type History as HistoryId, sameHistory } from "../../../raft/core/history.js";
import { type FolderId, Forming, majorityOf, type Membership } from "../../../raft/core/membership.js";
import type { HardState } from "../../../raft/offline.js";
import type { Entry, Member, ServerId } from "../../../raft/types.js";
import type { Witness } from "./witness.js";

/** A server id and a folder id in one value. */
export type SeatKey = number;

export function seatKey(id: ServerId, folder: FolderId): SeatKey {
  return folder * 16 + id;
}

export function serverOf(seat: SeatKey): ServerId {
  return seat % 16;
}

/** An entry that has been on some disk or on the wire. */
export interface Written {
  readonly entry: Entry;
  /** When it was first seen. */
  atMs: number;
  previousTerm: number | undefined;
  readonly holders: Set<SeatKey>;
}

export interface Committed {
  readonly entry: Entry;
  readonly atMs: number;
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
  readonly isOfLastRelease: boolean;
  /** By index, the terms in the leader's log, as far as its messages have shown them. */
  readonly terms: number[];
  /** The servers whose new folders it has admitted by the last release's rule. */
  readonly weaklyAdmitted: Set<ServerId>;
  /** The servers that have told it that they speak a version above 1. */
  readonly upgraded: Set<ServerId>;
}

/** What was last stored under one folder id. */
export interface Stored {
  readonly hard: HardState;
  readonly run: object | undefined;
  readonly last: Pick<Entry, "index" | "term">;
  readonly atMs: number;
}

export interface Beginning {
  readonly id: HistoryId;
  readonly atMs: number;
  readonly term: number;
  /** The history that a force recovery carries on. */
  readonly parent: History | undefined;
  readonly witness: Witness;
  readonly committed: Committed[];
}

/** All that has happened in one history, on any server. */
export class History {
  readonly id: HistoryId;
  readonly beganAtMs: number;
  readonly parent: History | undefined;
  readonly witness: Witness;
  /** From index 1 on. */
  readonly committed: Committed[];
  readonly inheritedIndex: number;
  readonly reigns = new Map<number, Reign>();
  /** Every membership that a leader of this history has made, committed or not. */
  readonly memberships: { readonly entry: Entry; readonly membership: Membership; readonly atMs: number }[] = [];
  readonly stored = new Map<SeatKey, Stored>();
  /** By term and candidate, the folders whose votes are on disk. */
  readonly votes = new Map<string, Set<SeatKey>>();
  /** The last committed entry of client writes that was made in this history. */
  lastWrite: Entry | undefined;
  /** Its founder's list had a majority of folders without a seat in any earlier history. */
  isFoundedByNewcomers = false;
  readonly #firstTerm: number;
  readonly #written: Written[][] = [];

  constructor({ id, atMs, term, parent, witness, committed }: Beginning) {
    this.id = id;
    this.beganAtMs = atMs;
    this.#firstTerm = term;
    this.parent = parent;
    this.witness = witness;
    this.committed = committed;
    this.inheritedIndex = committed.length;
  }

  get membership(): Membership | undefined {
    return this.committed.at(-1)?.membership;
  }

  get members(): readonly Member[] | undefined {
    return this.membership?.members;
  }

  get isUsed(): boolean {
    return this.lastWrite !== undefined;
  }

  get zxid(): number {
    return this.committed.at(-1)?.zxid ?? 0;
  }

  isOf(id: HistoryId): boolean {
    return sameHistory(id, this.id);
  }

  /** It is that history, or comes from it by force recoveries. */
  continues(other: History): boolean {
    return this === other || this.parent?.continues(other) === true;
  }

  /** The history in which an entry of this one's log was made. */
  sourceOf(entry: Entry): History {
    return entry.term < this.#firstTerm && this.parent ? this.parent.sourceOf(entry) : this;
  }

  committedAt(index: number): Committed | undefined {
    return this.committed[index - 1];
  }

  isCommitted({ index, term }: Entry): boolean {
    return this.committedAt(index)?.entry.term === term;
  }

  /** By the membership that was committed at `index`, or by one that a leader has made since. */
  hasQuorumFrom(index: number, counts: (seat: SeatKey) => boolean): boolean {
    const committedIndex = Math.min(index, this.committed.length);
    if (isQuorum(this.committedAt(committedIndex)?.membership, counts)) return true;
    return this.memberships.some(
      ({ entry, membership }) => entry.index > committedIndex && isQuorum(membership, counts),
    );
  }

  isOnQuorum(entry: Entry): boolean {
    const { holders } = this.written(entry);
    return this.hasQuorumFrom(entry.index, (seat) => holders.has(seat));
  }

  hasSeen(index: number, term: number): boolean {
    return this.#written[index]?.some(({ entry }) => entry.term === term) === true;
  }

  /** The record of the entry with this index and term. The first to ask supplies it. */
  written(entry: Entry): Written {
    const rivals = (this.#written[entry.index] ??= []);
    const known = rivals.find((rival) => rival.entry.term === entry.term);
    return known ?? rivals[rivals.push({ entry, atMs: -1, previousTerm: undefined, holders: new Set() }) - 1];
  }
}

export function isQuorum(membership: Membership | undefined, counts: (seat: SeatKey) => boolean): boolean {
  if (membership?.forming !== Forming.No) return false;
  const agreeing = membership.seats.filter(({ id, folder }) => counts(seatKey(id, folder)));
  return agreeing.length >= majorityOf(membership.members);
}

export function sameEntry(left: Entry, right: Entry): boolean {
  const sameHeading = left.term === right.term && left.kind === right.kind && left.timeMs === right.timeMs;
  return sameHeading && left.payload.equals(right.payload);
}
