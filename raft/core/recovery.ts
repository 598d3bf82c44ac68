import type { Census } from "./census.js";
import { type HardState, RecoveryPart } from "./hard-state.js";
import { relate, Standing } from "./lineage.js";
import { findMember, hasQuorum } from "./membership.js";
import type { Replica } from "./replica.js";

/** Why this server could not be the survivor, whatever the others say. */
export function unfitToRecover({ id, hard, log, configured, needsSnapshot }: Replica): string | undefined {
  if (hard.standing < Standing.Settled || log.lastIndex === 0 || needsSnapshot) {
    return "this server has no data of a cluster. Run it on the survivor that has the most";
  }
  if (!findMember(configured, id)?.voter) return `the config file does not list this server (${id}) as a voter`;
  return undefined;
}

/** Why no recovery is called for, going by the peers that have answered since `sinceMs`. */
export function needlessToRecover(replica: Replica, census: Census, sinceMs: number): string | undefined {
  const { id, hard, members } = replica;
  if (hard.recovery === RecoveryPart.Survivor) return undefined;
  const alive = new Set(hard.amnesic ? [] : [id]);
  for (const { id: peerId, sender, hello } of census.greetingsSince(sinceMs)) {
    const relation = relate(hard, sender);
    if (relation === "kin" && !hello.amnesic) alive.add(peerId);
    if (relation === "superior" && hello.hasLeader) return `server ${peerId} is in a cluster that is already recovered`;
  }
  // Those that joined an unfinished recovery can elect nobody, however many they are.
  if (hard.recovery === RecoveryPart.Joiner || !hasQuorum(members, (voter) => alive.has(voter))) return undefined;
  return `a quorum of the present members is alive (server ${[...alive].sort((left, right) => left - right).join(", ")})`;
}

/** The hard state with which this server leads a new epoch. */
export function survivorState(replica: Replica, census: Census): Partial<HardState> {
  const { lineage } = replica.hard;
  const known = census.greetingsSince(-Infinity).map(({ sender }) => sender.lineage);
  const epochs = [lineage, ...known].filter(({ cluster }) => cluster === lineage.cluster).map(({ epoch }) => epoch);
  return {
    lineage: { ...lineage, epoch: Math.max(...epochs) + 1, branch: replica.drawId() },
    standing: Standing.Used,
    amnesic: false,
    recovery: RecoveryPart.Survivor,
  };
}
