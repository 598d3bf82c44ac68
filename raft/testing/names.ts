import type { Member } from "../types.js";

/** Servers are called "a", "b" and so on, with ids from 1. */
export function idOf(name: string): number {
  return parseInt(name, 36) - 9;
}

export function nameOf(id: number): string {
  return (id + 9).toString(36);
}

export function voter(name: string, changes: Partial<Member> = {}): Member {
  return { id: idOf(name), host: name, port: 9234, voter: true, priority: 1, ...changes };
}

export function learner(name: string): Member {
  return voter(name, { voter: false });
}

export function listOf(...members: (string | Member)[]): Member[] {
  return members.map((member) => (typeof member === "string" ? voter(member) : member));
}
