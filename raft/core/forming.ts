import { Stake } from "./history.js";
import { describeMembers, Forming, majorityOf, type Membership, OTHER_FOLDER } from "./membership.js";
import type { Node } from "./node.js";
import type { Peers } from "./peers.js";
import type { Replication } from "./replication.js";

/** A survivor takes in nobody while a peer shows that the old quorum was alive after the recovery began. */
export function isRecoveryOnHold({ hard, membership, out }: Node, peers: Peers): boolean {
  if (membership?.forming !== Forming.Recovery) return false;
  const witness = peers.reports.find(({ sender, hello }) => {
    if (!hello || sender.history.cluster !== hard.history.cluster) return false;
    return hello.serving || (sender.stake === Stake.Used && hello.aliveAtMs >= hard.history.origin!.atMs);
  });
  if (!witness) return false;
  const advice = "If that quorum is lost too, send rcvr again to the server with the latest data";
  out.warn(`Force recovery is on hold: server ${witness.id} has had a quorum since it began. ${advice}`, "on hold");
  return true;
}

/**
 * The first ordinary membership of a new history, once enough servers hold the leader's log. It seats a bare majority,
 * so every quorum of it includes the leader, which was the only quorum before. The other seats are filled one by one.
 */
export function endOfForming(node: Node, replication: Replication, current: Membership): Membership | undefined {
  const { settings, out } = node;
  const isRecovery = current.forming === Forming.Recovery;
  const voters = [...replication.peers.values()].filter(({ member }) => member.voter);
  const joined = voters.filter(
    (peer) => replication.isCaughtUp(peer, settings.freshLogGap) && peer.folder !== OTHER_FOLDER,
  );
  const needed = majorityOf(current.members) - 1;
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
