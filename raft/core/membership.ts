import type { Member, ServerId } from "../types.js";

/** The random id of a server's data folder. */
export type FolderId = number;

/** At cluster version 1 every voter's folder has this id. No folder takes it at a later version. */
export const UNNAMED_FOLDER: FolderId = 0;
/** Some other folder than the unnamed one, which is all that version 1's formats can say. */
export const OTHER_FOLDER: FolderId = 1;

/** The one folder that may vote and acknowledge under a voter's server id. */
export interface Seat {
  readonly id: ServerId;
  readonly folder: FolderId;
}

/** A new history's first server leads it alone, and commits nothing, until a majority of the voters holds its log. */
export const Forming = { No: 0, Founding: 1, Recovery: 2 } as const;
export type Forming = (typeof Forming)[keyof typeof Forming];

export interface Membership {
  readonly members: readonly Member[];
  /** The list that the members are moving towards, until it is reached. Any later leader carries on. */
  readonly goal?: readonly Member[];
  /** A voter without a seat is vacant: nobody answers for it, yet it counts in the size of a majority. */
  readonly seats: readonly Seat[];
  readonly forming: Forming;
  readonly version: number;
}

export function seatOf(membership: Membership | undefined, id: ServerId): FolderId | undefined {
  for (const seat of membership?.seats ?? []) if (seat.id === id) return seat.folder;
  return undefined;
}

export function majorityOf(members: readonly Member[]): number {
  return (members.filter((member) => member.voter).length >> 1) + 1;
}

/** Whether every quorum of the one shares a folder with every quorum of the other. Raft's proof rests on this. */
export function quorumsOverlap(left: Membership, right: Membership): boolean {
  const shared = left.seats.filter(({ id, folder }) => seatOf(right, id) === folder).length;
  const sharedInQuorum = ({ members, seats, forming }: Membership): number =>
    (forming === Forming.No ? majorityOf(members) : 1) - (seats.length - shared);
  return sharedInQuorum(left) + sharedInQuorum(right) > shared;
}

/** The memberships in the log. Each takes effect when it is appended, and is undone if it is truncated. */
export class MembershipLog {
  #changes: { index: number; membership: Membership }[] = [];

  get latest(): Membership | undefined {
    return this.#changes.at(-1)?.membership;
  }

  get latestIndex(): number {
    return this.#changes.at(-1)?.index ?? 0;
  }

  get lastFormed(): Membership | undefined {
    return this.#changes.findLast(({ membership }) => membership.forming === Forming.No)?.membership;
  }

  at(index: number): Membership | undefined {
    return this.#changes.findLast((change) => change.index <= index)?.membership;
  }

  add(index: number, membership: Membership): void {
    this.#changes.push({ index, membership });
  }

  truncateFrom(index: number): void {
    this.#changes = this.#changes.filter((change) => change.index < index);
  }

  /** Lets a snapshot's membership stand for all changes up to its index. */
  rebase(index: number, membership: Membership | undefined): void {
    this.#changes = this.#changes.filter((change) => change.index > index);
    if (membership) this.#changes.unshift({ index, membership });
  }
}

export function findMember(members: readonly Member[] | undefined, id: ServerId): Member | undefined {
  return members?.find((member) => member.id === id);
}

export function mayLead(member: Member | undefined): boolean {
  return member !== undefined && member.voter && member.priority > 0;
}

/** The highest value that a majority of the voters has reached. */
export function quorumValue(members: readonly Member[], valueOf: (id: ServerId) => number): number {
  const values: number[] = [];
  // Sorted as they come, highest first. This runs several times a turn, and `sort` is slow to start.
  for (const member of members) {
    if (!member.voter) continue;
    const value = valueOf(member.id);
    let at = values.length;
    for (; at > 0 && values[at - 1] < value; at--) values[at] = values[at - 1];
    values[at] = value;
  }
  return values[values.length >> 1] ?? -Infinity;
}

export function hasQuorum(members: readonly Member[], agrees: (id: ServerId) => boolean): boolean {
  return quorumValue(members, (id) => Number(agrees(id))) === 1;
}

/** The same servers in the same roles, wherever they are. */
export function sameRoles(left: readonly Member[], right: readonly Member[]): boolean {
  return (
    left.length === right.length &&
    left.every(({ id, voter, priority }) => {
      const other = findMember(right, id);
      return other?.voter === voter && other.priority === priority;
    })
  );
}

export function describeMembers(members: readonly Member[]): string {
  return members.map(({ id, host, port, voter }) => `${id}=${host}:${port}${voter ? "" : " (learner)"}`).join(", ");
}
