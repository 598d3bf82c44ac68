import { describeMembers } from "../../../raft/core/membership.js";
import type { Cluster } from "../cluster/cluster.js";

/** What keeps the cluster from being whole again, if anything. */
export function obstacleToConvergence(cluster: Cluster): string | undefined {
  const { leader, wanted, referee } = cluster;
  if (cluster.recovering) return "the force recovery has not finished";
  if (!leader) return "there is no leader";
  const { term, lastIndex } = leader.run!.raft!.status();
  for (const server of cluster.members) {
    const status = server.run?.raft?.status();
    if (!status?.serving) return `${server.name} does not serve`;
    if (status.leaderId !== leader.id || status.term !== term) return `${server.name} does not follow ${leader.name}`;
    if (status.appliedIndex !== lastIndex) return `${server.name} has applied ${status.appliedIndex} of ${lastIndex}`;
    if (!cluster.isWanted(status.members)) {
      return `${server.name} has the members ${describeMembers(status.members)}, not ${describeMembers(wanted)}`;
    }
    if (!cluster.isSound(server)) return `${server.name} does not count towards quorums`;
  }
  return referee.current?.committed.length === lastIndex ? undefined : "the leader lacks committed entries";
}
