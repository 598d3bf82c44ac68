/** Stays on in production: a server that has broken a rule of Raft must stop before it spreads the fault. */
export function invariant(holds: boolean, rule: string): asserts holds {
  if (!holds) throw new Error(`Raft broke one of its own rules: ${rule}`);
}
