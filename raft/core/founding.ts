/** How a history begins: by a founding or by a force recovery, which differ only in when they are allowed. */
import { EntryKind } from "../types.js";
import { descendsFrom, describeHistory, sameHistory, seedsAgree, Stake } from "./history.js";
import { findMember, Forming, hasQuorum, mayLead } from "./membership.js";
import type { Node } from "./node.js";
import type { Peers } from "./peers.js";
import { NEWEST_VERSION } from "./version.js";

const MAX_ANCESTORS = 32;

/** Why this server may not found a cluster now. */
export function objectionToFounding(node: Node, peers: Peers): string | undefined {
  const { id: ownId, hard, log, configured, settings } = node;
  if (!peers.isFree || peers.hasLivingQuorum()) return "this server already belongs to a cluster";
  if (settings.startAsFollower) return "start_as_follower is set";
  if (!mayLead(findMember(configured, ownId))) return "this server may not lead";
  if (hard.history.seed !== 0 && log.lastIndex === 0) return "this server lacks the converted or restored snapshot";
  const greetings = peers.listed.filter(({ hello }) => hello !== undefined);
  const bound = greetings.find(({ hello }) => !hello?.free);
  if (bound?.sender.history.cluster === 0) return `server ${bound.id} runs an older release`;
  // One with other data stays apart for good, and must not keep the rest from serving.
  if (bound && (hard.history.seed === 0 || seedsAgree(hard.history.seed, bound.sender.history.seed))) {
    return `server ${bound.id} already belongs to a cluster`;
  }
  const used = peers.listed.find(({ sender }) => sender.stake !== Stake.Nothing);
  if (used) return `server ${used.id} belongs to a cluster that has data`;
  const canTrade = (seed: number): boolean => seed === 0 || seedsAgree(hard.history.seed, seed);
  const wouldJoin = (id: number): boolean =>
    greetings.some((peer) => peer.id === id && peer.hello?.free && canTrade(peer.sender.history.seed));
  if (!hasQuorum(configured, (id) => id === ownId || wouldJoin(id))) return "too few of the listed servers answer";
  return peers.outranked();
}

/** Why this server could not be the survivor, whatever the others say. */
export function unfitToRecover({ id, hard, log, configured, membership }: Node): string | undefined {
  if (hard.history.cluster === 0 || log.lastIndex === 0 || !membership) {
    return "this server has no data of a cluster. Run it on the survivor that has the most";
  }
  if (!findMember(configured, id)?.voter) return `the config file does not list this server (${id}) as a voter`;
  return undefined;
}

/** Why no recovery is called for, going by the peers that have answered the roll call. */
export function needlessToRecover({ hard }: Node, peers: Peers): string | undefined {
  if (peers.hasLivingQuorum()) {
    const living = peers.livingVoters().sort((left, right) => left - right);
    return `a quorum of the present members is alive (server ${living.join(", ")})`;
  }
  for (const { id, sender, hello } of peers.reports) {
    if (!hello || sender.history.cluster !== hard.history.cluster || sameHistory(sender.history, hard.history))
      continue;
    if (descendsFrom(hard.history, sender.history)) {
      if (hello.serving) return `a quorum is alive, with server ${id}`;
    } else if (hello.serving || sender.stake === Stake.Used) {
      return `server ${id} is in a cluster that is already recovered`;
    }
  }
  return undefined;
}

/**
 * Moves this server and its log into a new history, in which it holds the only seat. It must have just voted for itself
 * in a new term. Once that is synced it leads, and hands its log to the others in the file.
 */
export function beginHistory(node: Node, peers: Peers, forming: Forming): void {
  const { id, hard, log, configured, durable, out } = node;
  const parent = hard.history;
  const { reports } = peers;
  const isRecovery = forming === Forming.Recovery;
  const relatives = [hard, ...reports.map(({ sender }) => sender)].filter(
    ({ history }) => history.cluster === parent.cluster,
  );
  // However wrong the clocks are, the new history must look later than all that is known to have come before it.
  const earlierMs = [
    node.aliveAtMs,
    parent.origin?.atMs ?? 0,
    ...reports.flatMap(({ sender, hello }) => [sender.history.origin?.atMs ?? 0, hello?.aliveAtMs ?? 0]),
  ];
  const lastUsed = hard.stake === Stake.Used ? parent.branch : (parent.origin?.lastUsed ?? 0);
  // However often a recovery is repeated, the servers of the history that it carries on must know it for their own.
  const ancestors = [...(parent.origin?.ancestors ?? []), parent.branch].filter(
    (branch, at, all) => branch === lastUsed || at >= all.length - MAX_ANCESTORS,
  );
  const history = {
    cluster: parent.cluster || node.drawId(),
    epoch: isRecovery ? Math.max(...relatives.map(({ history }) => history.epoch)) + 1 : parent.epoch,
    branch: node.drawId(),
    seed: parent.seed,
    origin: {
      atMs: Math.max(Math.floor(node.wallMs()), Math.max(...earlierMs) + 1),
      ancestors: isRecovery ? ancestors : [],
      lastUsed,
    },
  };
  const folder = node.drawId();
  durable.beginHistory(history, folder, configured);
  if (isRecovery) out.warn(`Force recovery: rebuilding ${describeHistory(history)} from index ${log.lastIndex}`);
  const membership = { members: configured, seats: [{ id, folder }], forming, version: NEWEST_VERSION };
  node.appendMembership(isRecovery ? EntryKind.Recovery : EntryKind.Founding, membership);
}
