import { isWildcard, type Member, type ServerId } from "../types.js";
import { findMember, mayLead, sameRoles } from "./membership.js";

/** The part of a membership that the operator decides. */
export interface Roster {
  readonly members: readonly Member[];
  readonly goal?: readonly Member[];
}

export interface Situation {
  readonly leaderId: ServerId;
  readonly current: Roster;
  /** Where to go, and whether to record that for later leaders. */
  readonly wanted: readonly Member[];
  readonly recordGoal: boolean;
  /** These addresses replace those of the members with the same ids. */
  readonly addresses: readonly Member[];
  isResponding(id: ServerId): boolean;
  isCaughtUp(id: ServerId): boolean;
}

export type Step =
  | { readonly kind: "change"; readonly roster: Roster }
  | { readonly kind: "handOver" }
  | { readonly kind: "wait"; readonly reason: string };

function fingerprint({ members, goal }: Roster): string {
  const fields = (member: Member): unknown[] => {
    return [member.id, member.host, member.port, member.voter, member.priority, member.clientAddress];
  };
  return JSON.stringify([members.map(fields), goal?.map(fields)]);
}

/** The next step towards `wanted`. None changes more than one voter, so any two successive quorums overlap. */
export function planStep(situation: Situation): Step | undefined {
  const { leaderId, current, wanted, addresses, isResponding, isCaughtUp } = situation;
  if (!wanted.some(mayLead)) return { kind: "wait", reason: "the new list has no server that may lead" };
  const towards = (members: readonly Member[]): Roster => {
    return { members, goal: situation.recordGoal && !sameRoles(members, wanted) ? wanted : undefined };
  };

  // First all that leaves the voters alone: addresses, priorities, and learners that come or go.
  const kept = current.members.filter((member) => member.voter || findMember(wanted, member.id));
  const added = wanted.filter(({ id }) => !findMember(kept, id)).map((member) => ({ ...member, voter: false }));
  const members = [...kept, ...added].map((member) => {
    const { host: given, port, clientAddress = member.clientAddress } = findMember(addresses, member.id) ?? member;
    const host = isWildcard(given) ? member.host : given;
    return { ...member, host, port, clientAddress, priority: (findMember(wanted, member.id) ?? member).priority };
  });
  if (fingerprint(towards(members)) !== fingerprint(current)) {
    return { kind: "change", roster: towards(members) };
  }

  const flip = (changed: Member): Step => {
    const flipped = members.map((member) => (member === changed ? { ...member, voter: !member.voter } : member));
    const remaining = flipped.filter(({ id }) => id !== changed.id || findMember(wanted, id));
    return { kind: "change", roster: towards(remaining) };
  };
  const joining = members.filter(({ id, voter }) => !voter && findMember(wanted, id)?.voter);
  const leaving = members.filter(({ id, voter }) => voter && !findMember(wanted, id)?.voter);
  const others = leaving.filter(({ id }) => id !== leaderId);
  const next = joining.find(({ id }) => isCaughtUp(id)) ?? others.find(({ id }) => !isResponding(id));
  if (next) return flip(next);
  // A working voter stays until its replacement can take its place.
  if (joining.length > 0) {
    return { kind: "wait", reason: `server ${joining.map(({ id }) => id).join(", ")} has yet to catch up` };
  }
  if (others.length > 0) return flip(others[0]);
  return leaving.length > 0 ? { kind: "handOver" } : undefined;
}
