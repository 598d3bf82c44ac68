import { describeMembers, Forming, majorityOf, type Membership, OTHER_FOLDER } from "./membership.js";
import type { Node } from "./node.js";
import type { Peers } from "./peers.js";
import type { Replication } from "./replication.js";

/**
 * The first ordinary membership of a new history, once enough servers hold the leader's log. It seats a bare majority,
 * so every quorum of it includes the leader, which was the only quorum before. The other seats are filled one by one.
 */
export function endOfForming(
  node: Node,
  peers: Peers,
  replication: Replication,
  current: Membership,
): Membership | undefined {
  const { settings, out } = node;
  const isRecovery = current.forming === Forming.Recovery;
  const voters = [...replication.peers.values()].filter(({ member }) => member.voter);
  const joined = voters.filter(
    (peer) => replication.isCaughtUp(peer, settings.freshLogGap) && peer.folder !== OTHER_FOLDER,
  );
  const needed = majorityOf(current.members) - 1;
  const rival = peers.servingPeer();
  if (isRecovery && rival !== undefined) {
    out.warn(`Force recovery is on hold: server ${rival} serves this cluster with a quorum`, "recovery on hold");
    return undefined;
  }
  if (joined.length >= needed) {
    const seats = joined.slice(0, needed).map(({ member, folder }) => ({ id: member.id, folder: folder! }));
    return { ...current, seats: [...current.seats, ...seats], forming: Forming.No };
  }
  if (!isRecovery) return undefined;
  const lacking = needed - joined.length;
  const missing = describeMembers(voters.filter((peer) => !joined.includes(peer)).map(({ member }) => member));
  out.warn(`Force recovery is waiting for ${lacking} more of these servers to join: ${missing}`, `recovery ${lacking}`);
  return undefined;
}
