/** Servers are letters, and entries are short texts that are equal only if the entries are. */
import { membershipIn } from "../../raft/codec/stored.js";
import type { Membership } from "../../raft/core/membership.js";
import { type Entry, EntryKind, type Member, type ServerId } from "../../raft/types.js";
import { freeze } from "./object-graph.js";

const LETTERS = "abcde";

export const idOf = (name: string): ServerId => LETTERS.indexOf(name.toLowerCase()) + 1;
export const nameOf = (id: ServerId): string => LETTERS[id - 1];

/** A capital is a learner: "abC" has two voters. */
export function listOf(names: string): readonly Member[] {
  const member = (name: string): Member => {
    const id = idOf(name);
    return { id, host: nameOf(id), port: 1, voter: name === nameOf(id), priority: 1 };
  };
  return freeze([...names].map(member));
}

/** The kind of entry that the next release writes. */
export const UNKNOWN_KIND = 99 as EntryKind;

const descriptions = new WeakMap<Entry, string>();

export function describeEntry(entry: Entry): string {
  if (!descriptions.has(entry)) descriptions.set(entry, describeAfresh(entry));
  return descriptions.get(entry)!;
}

function describeAfresh(entry: Entry): string {
  const { term, kind, timeMs, payload } = entry;
  if (kind === EntryKind.Proposals) return `${term} write in ${payload.toString()} at ${timeMs}`;
  if (kind === EntryKind.TermStart) return `${term} start`;
  if (kind === UNKNOWN_KIND) return `${term} unknown`;
  return `${term} ${describeMembership(membershipIn(entry)!)}`;
}

export function describeMembership({ members, seats, version, forming }: Membership): string {
  const describe = ({ id, voter }: Member): string =>
    voter ? `${nameOf(id)}:${seats.find((seat) => seat.id === id)?.folder ?? "vacant"}` : nameOf(id).toUpperCase();
  return `v${version} ${members.map(describe).join(" ")}${forming ? " forming" : ""}`;
}

export function membershipTextIn(entry: string): string | undefined {
  return /v\d.*/.exec(entry)?.[0];
}

export function termIn(entry: string): number {
  return parseInt(entry);
}

/** The history that took the write and the time of that, if the entry is one. */
export function writeIn(entry: string): { history: number; atMs: number } | undefined {
  const match = /write in (\d+) at (\d+)/.exec(entry);
  return match ? { history: Number(match[1]), atMs: Number(match[2]) } : undefined;
}
