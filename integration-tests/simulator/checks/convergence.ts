import { describeMembers } from "../../../raft/core/membership.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";

export function obstacleToService(servers: readonly Server[]): string | undefined {
  const idle = servers.find((server) => server.run?.raft?.status().serving !== true);
  return idle && `${idle.name} does not serve`;
}

/** What keeps the cluster from being whole again, if anything. */
export function obstacleToConvergence(cluster: Cluster): string | undefined {
  const { wanted, referee } = cluster;
  const leader = cluster.members.find((server) => server.run?.raft?.status().role === "leader");
  const history = leader && referee.historyOn(leader);
  if (!leader || !history) return "there is no leader";
  const { term, lastIndex } = leader.run!.raft!.status();
  for (const server of cluster.members) {
    const status = server.run?.raft?.status();
    if (!status?.serving) return `${server.name} does not serve`;
    if (status.leaderId !== leader.id || status.term !== term) return `${server.name} does not follow ${leader.name}`;
    if (status.appliedIndex !== lastIndex) return `${server.name} has applied ${status.appliedIndex} of ${lastIndex}`;
    if (!cluster.isWanted(status.members)) {
      return `${server.name} has the members ${describeMembers(status.members)}, not ${describeMembers(wanted)}`;
    }
    if (referee.historyOn(server) !== history) return `${server.name} is in another history`;
    const isVoter = wanted.some(({ id, voter }) => id === server.id && voter);
    if (isVoter && !cluster.isSeated(server, history)) return `${server.name} does not count towards quorums`;
  }
  return history.committed.length === lastIndex ? undefined : "the leader lacks committed entries";
}
