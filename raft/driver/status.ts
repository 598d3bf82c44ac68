import { findMember, Forming } from "../core/membership.js";
import { NEWEST_VERSION } from "../core/version.js";
import type { NodeView } from "../core/view.js";
import type { PeerStatus, RaftStatus, Role } from "../types.js";
import type { DiskWatch } from "./disk-watch.js";
import type { Host } from "./host.js";
import type { Snapshots } from "./snapshots.js";

/** A follower that lacks an entry this long after its commit does not serve, and is not counted as synced. */
const STALLED_MS = 5000;

export function committedVersion({ log, hard }: NodeView): number {
  return log.memberships.at(log.commitIndex)?.version ?? hard.version;
}

/** What the application is told of Raft's state, and when. */
export class StatusReporter {
  readonly #host: Host;
  readonly #disk: DiskWatch;
  /** The first commit index that a serving leader named. Clients may have seen all of it, so nothing less is served. */
  #catchUpIndex: number | undefined;
  #isCaughtUp = false;
  /** A commit index of the leader's that has yet to arrive here, and since when. */
  #awaited: { readonly index: number; readonly sinceMs: number } | undefined;
  #caughtUpFor: readonly unknown[] = [];
  #announced: readonly unknown[] = [];
  #reached: object | undefined;
  #leaderlessSinceMs: number | undefined;

  constructor(host: Host, disk: DiskWatch) {
    this.#host = host;
    this.#disk = disk;
    this.#leaderlessSinceMs = host.runtime.monotonicMs();
  }

  get #serving(): boolean {
    const { core, node } = this.#host;
    if (this.#host.isStopped() || !this.#isCaughtUp || !this.#isSameLog || !node.serving || this.#disk.hangs)
      return false;
    return core.leader !== undefined || this.#isOnDuty;
  }

  get #isSameLog(): boolean {
    const { log, hard } = this.#host.node;
    return this.#caughtUpFor[0] === log.resets && this.#caughtUpFor[1] === hard.history;
  }

  /** Whoever sees a server report for duty may stop the next one, so a voter must count towards quorums by then. */
  get #isOnDuty(): boolean {
    const { node } = this.#host;
    const { id, log, hard, durable, membership } = node;
    const own = findMember(membership?.members, id);
    if (!own) return false;
    if (!own.voter) return findMember(membership?.goal, id)?.voter !== true;
    const committed = log.memberships.at(log.commitIndex);
    const isPromoted = findMember(committed?.members, id)?.voter === false && membership?.goal === undefined;
    return (
      node.isSeatedIn(membership) && (isPromoted || node.isSeatedIn(committed)) && durable.synced.folder === hard.folder
    );
  }

  get #role(): Role {
    const { core, node } = this.#host;
    if (core.leader) return "leader";
    if (core.election.phase === "syncing" || core.election.phase === "vote") return "candidate";
    return findMember(node.members, node.id)?.voter === false ? "learner" : "follower";
  }

  get #recovering(): boolean {
    const { core, node } = this.#host;
    return core.follower?.leaderIsRecovering ?? node.membership?.forming === Forming.Recovery;
  }

  /** What was sent on the last stream to the leader may be lost. */
  onNewStreamToLeader(): void {
    this.#reached = undefined;
  }

  /** Tells the application of changes. Returns whether a leader has just become reachable. */
  flush(nowMs: number): boolean {
    const { core, node, application, metrics } = this.#host;
    const { id, hard, leaderId, members } = node;
    this.#trackCatchUp(nowMs);
    if (leaderId === undefined) {
      this.#leaderlessSinceMs ??= nowMs;
    } else if (this.#leaderlessSinceMs !== undefined) {
      metrics.onElection(nowMs - this.#leaderlessSinceMs);
      this.#leaderlessSinceMs = undefined;
    }

    const recovering = this.#recovering;
    const version = committedVersion(node);
    const state = [this.#role, hard.term, leaderId, this.#serving, members, recovering, this.#disk.hangs, version];
    if (state.some((part, at) => part !== this.#announced[at])) {
      this.#announced = state;
      application.onStatusChange();
    }
    const isReachable = leaderId !== undefined && (leaderId === id || node.connected.has(leaderId));
    const before = this.#reached;
    this.#reached =
      isReachable && !recovering && node.durable.historyIsSynced ? (core.leader ?? core.follower) : undefined;
    return this.#reached !== undefined && this.#reached !== before;
  }

  describe({ latest: snapshot, failure: snapshotFailure }: Snapshots): RaftStatus {
    const { core, node } = this.#host;
    const { id, hard, leaderId, members, membership, log } = node;
    const { outline } = log;
    const firstIndex = Math.min(outline.baseIndex + 1, log.lastIndex);
    const recovering = this.#recovering;
    const holdsRecovery = membership?.forming === Forming.Recovery && log.syncedIndex >= log.memberships.latestIndex;
    return {
      id,
      role: this.#role,
      term: hard.term,
      leaderId,
      serving: this.#serving,
      recovering,
      joinedRecovery: recovering && holdsRecovery && leaderId !== undefined && leaderId !== id,
      members,
      clusterVersion: committedVersion(node),
      newestVersion: NEWEST_VERSION,
      diskHangs: this.#disk.hangs,
      peers: this.#describePeers(),
      firstIndex,
      firstTerm: outline.termAt(firstIndex) ?? 0,
      lastIndex: log.lastIndex,
      lastTerm: outline.lastTerm,
      commitIndex: log.commitIndex,
      leaderCommitIndex: Math.max(log.commitIndex, core.follower?.leaderCommitIndex ?? 0),
      appliedIndex: log.appliedIndex,
      snapshotIndex: snapshot?.index ?? 0,
      snapshotBytes: snapshot?.bytes ?? 0,
      snapshotFailure,
      cachedEntries: log.cache.count,
      cachedBytes: log.cache.bytes,
    };
  }

  #describePeers(): PeerStatus[] {
    const { core, node, settings } = this.#host;
    const replication = core.leader?.replication;
    if (!replication) return [];
    const current = [...replication.peers.values()].filter((peer) => peer.ticksLeft === Infinity);
    return current.map((peer) => {
      const { matchIndex, member } = peer;
      const lagEntries = Math.max(0, node.log.commitIndex - matchIndex);
      const responding = replication.isResponding(peer);
      // One that has synced nothing of this term may have had a hung disk since before it.
      const isInTerm = matchIndex > 0 && (node.log.outline.termAt(matchIndex) ?? node.hard.term) === node.hard.term;
      const isCurrent = isInTerm && peer.mode !== "snapshot" && lagEntries <= settings.staleLogGap;
      const isStalled = peer.stalledTicks * settings.heartbeatIntervalMs > STALLED_MS;
      const counts = member.voter
        ? replication.isSeated(peer)
        : findMember(node.membership?.goal, member.id)?.voter !== true;
      return {
        id: member.id,
        matchIndex,
        lagEntries,
        responding,
        synced: responding && isCurrent && !isStalled && counts,
      };
    });
  }

  #trackCatchUp(nowMs: number): void {
    const { core, node, settings } = this.#host;
    const { commitIndex } = node.log;
    const namedIndex = core.follower?.leaderCommitIndex ?? 0;
    if (namedIndex <= commitIndex) this.#awaited = undefined;
    else if ((this.#awaited?.index ?? 0) <= commitIndex) this.#awaited = { index: namedIndex, sinceMs: nowMs };
    if (!this.#isSameLog || nowMs - (this.#awaited?.sinceMs ?? nowMs) > STALLED_MS) {
      this.#caughtUpFor = [node.log.resets, node.hard.history];
      this.#isCaughtUp = false;
      this.#catchUpIndex = undefined;
    }
    if (this.#isCaughtUp) return;
    if (core.leader) {
      this.#isCaughtUp = core.leader.hasApplied;
    } else if (core.follower && node.serving) {
      const { leaderCommitIndex } = core.follower;
      this.#catchUpIndex ??= leaderCommitIndex;
      this.#isCaughtUp =
        node.log.appliedIndex >= Math.max(this.#catchUpIndex, leaderCommitIndex - settings.freshLogGap);
    }
  }
}
