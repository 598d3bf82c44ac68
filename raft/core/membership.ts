import type { Member, ServerId } from "../types.js";

export interface Membership {
  readonly members: readonly Member[];
  /** The list that an edit of the config file asked for, until it is reached. Any later leader carries on. */
  readonly goal?: readonly Member[];
}

/** The memberships in the log. Each takes effect when it is appended, and is undone if it is truncated. */
export class MembershipHistory {
  #changes: { index: number; membership: Membership }[] = [];

  get latest(): Membership | undefined {
    return this.#changes.at(-1)?.membership;
  }

  get latestIndex(): number {
    return this.#changes.at(-1)?.index ?? 0;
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

/** Both of two voters hold every committed entry, so either can speak for one that lost its disk. */
export function isPair(members: readonly Member[]): boolean {
  return members.length === 2 && members.every((member) => member.voter);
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
