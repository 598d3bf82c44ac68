/** A founding and a force recovery rest on the silence of others. That is no excuse when those were plainly in reach. */
import { Stake } from "../../../raft/core/history.js";
import { findMember, hasQuorum } from "../../../raft/core/membership.js";
import type { Member } from "../../../raft/types.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import type { History } from "./history.js";

export function checkFounding(cluster: Cluster, founder: Server, listed: readonly Member[], atMs: number): void {
  const sinceMs = atMs - cluster.plan.raft.electionTimeoutMaxMs;
  const holder = cluster.servers.find(
    (server) =>
      isInReach(cluster, founder, server, listed, sinceMs) &&
      (server.storage.hard?.stake ?? Stake.Nothing) !== Stake.Nothing &&
      server.storage.hasDataSinceMs < sinceMs,
  );
  if (holder) cluster.world.violate("one cluster", `${founder.name} founds a cluster in reach of ${holder.name}`);
}

/** At the beginning of a recovery, and at the end of its forming. */
export function checkRecovery(cluster: Cluster, survivor: Server, recovery: History, atMs: number): void {
  const sinceMs = atMs - cluster.plan.raft.electionTimeoutMaxMs;
  const listed = recovery.memberships[0]?.membership.members ?? survivor.storage.membership?.members ?? [];
  for (const server of cluster.servers) {
    const history = cluster.referee.historyOn(server);
    const status = server.run?.raft?.status();
    if (history?.id.cluster !== recovery.id.cluster || status?.role !== "leader" || !status.serving) continue;
    const isSteady = (id: number): boolean =>
      id !== survivor.id && cluster.server(id).isSteadySince(sinceMs) && cluster.isSeated(cluster.server(id), history);
    const servesSinceMs = history.committed.find(({ entry }) => entry.term === status.term)?.atMs ?? Infinity;
    const hasChanged = history.memberships.some((change) => change.atMs >= sinceMs);
    if (servesSinceMs >= sinceMs || hasChanged || !hasQuorum(status.members, isSteady)) continue;
    if (!isInReach(cluster, survivor, server, listed, sinceMs)) continue;
    const details = `${survivor.name} recovers in reach of ${server.name}, which leads a quorum`;
    cluster.world.violate("no recovery beside a living quorum", details);
  }
}

function isInReach(cluster: Cluster, from: Server, to: Server, listed: readonly Member[], sinceMs: number): boolean {
  const isListed = from !== to && findMember(listed, to.id)?.host === to.host;
  const isFair = cluster.network.isFairSince(sinceMs) && from.run?.process.hasPaused === false;
  return isListed && isFair && to.isSteadySince(sinceMs) && from.editedAtMs < Math.max(sinceMs, from.run!.startedAtMs);
}
