import { sameRoles, seatOf } from "../../../raft/core/membership.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import type { Fault } from "./fault.js";

/**
 * Whether the cluster must survive the loss of this server's data. Beyond that, it rightly stops and waits for a force
 * recovery. While the members change, only the voters of both the old and the new list can be counted on.
 */
function canSpare(cluster: Cluster, victim: Server): boolean {
  const history = cluster.referee.current;
  const committed = history?.members;
  if (!history || !committed || cluster.isMuddled) return false;
  const voters = cluster.wanted.filter(({ id, voter }) => voter && committed.some((old) => old.id === id && old.voter));
  // A seat is vacant as soon as a leader has appended that.
  const pending = history.memberships.filter(({ entry }) => entry.index > history.committed.length);
  const isVacated = (id: number): boolean => pending.some(({ membership }) => seatOf(membership, id) === undefined);
  const others = voters.filter(({ id }) => id !== victim.id && !isVacated(id) && cluster.isSound(cluster.server(id)));
  if (cluster.isSettled) return 2 * others.length > voters.length;
  const allSound = committed.every(({ id }) => cluster.isSound(cluster.server(id)));
  // A server that starts empty takes its file for the present list, so it would not carry out an edit as leader.
  const followed = cluster.leader?.storage.hard?.followedMembers ?? [];
  const isTakenUp = !cluster.plan.raft.followConfiguredMembers || sameRoles(followed, cluster.wanted);
  const isMoving = committed.some(({ id, host }) => host !== cluster.server(id).host);
  // A leader may seat a learner's folder that has only just been lost, and so raise the majority.
  const seatsLostFolder = pending.some(({ membership }) =>
    membership.seats.some(({ id, folder }) => cluster.server(id).storage.hard?.folder !== folder),
  );
  return allSound && isTakenUp && !isMoving && !seatsLostFolder && voters.length >= 3;
}

/** A reckless operator sometimes goes ahead all the same, and must later clear up. */
export function mayHarm(cluster: Cluster, victim: Server): boolean {
  if (canSpare(cluster, victim)) return true;
  // Too often, and most runs would end with nothing left to lose.
  if (!cluster.plan.isReckless || !cluster.world.random.chance(0.3)) return false;
  cluster.isMuddled = true;
  return true;
}

function failWrites(failure: string): Fault {
  return ({ cluster, victim, durationMs }) => {
    cluster.referee.expectsErrors = true;
    victim.disk.failure = failure;
    victim.diskTroubledUntilMs = cluster.world.nowMs + durationMs;
    return () => (victim.disk.failure = undefined);
  };
}

export const DISK_FAULTS = {
  "slow disk": ({ cluster: { plan }, victim, random }) => {
    victim.diskTroubledUntilMs = Infinity;
    victim.disk.latencyMs = plan.raft.electionTimeoutMaxMs * random.scaled(0.05, 3);
    return () => (victim.disk.latencyMs = plan.diskMs);
  },

  "full disk": failWrites("ENOSPC: no space left on device"),
  "failing disk": failWrites("EIO: i/o error"),

  wipe: ({ cluster, victim }) => {
    if (!mayHarm(cluster, victim)) return undefined;
    victim.wipe();
    return () => victim.start();
  },

  "damaged log": ({ cluster, victim }) => {
    if (!mayHarm(cluster, victim)) return undefined;
    victim.kill(true);
    victim.storage.damageLog();
    victim.harmed = victim.hasLostData = cluster.referee.expectsErrors = true;
    return () => victim.start();
  },

  /** The server runs on, and may send the file to another, before a restart makes it look. */
  "damaged snapshot": ({ cluster, victim }) => {
    if (
      !victim.run?.raft ||
      victim.storage.snapshotIndex === 0 ||
      !mayHarm(cluster, victim) ||
      !victim.storage.damageSnapshot()
    )
      return undefined;
    victim.harmed = victim.hasLostData = cluster.referee.expectsErrors = true;
    return () => {
      victim.kill();
      victim.start();
    };
  },
} satisfies Record<string, Fault>;
