import { RecoveryPart } from "../core/hard-state.js";
import { findMember } from "../core/membership.js";
import type { PeerStatus, RaftStatus, Role } from "../types.js";
import type { Host } from "./host.js";
import type { Snapshots } from "./snapshots.js";

/** What the application is told of Raft's state, and when. */
export class StatusReporter {
  readonly #host: Host;
  /** The first commit index that a serving leader named. Clients may have seen all of it, so nothing less is served. */
  #catchUpIndex: number | undefined;
  #isCaughtUp = false;
  #resets = 0;
  #announced: readonly unknown[] = [];
  #reachedTerm: number | undefined;
  #leaderlessSinceMs: number | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.#leaderlessSinceMs = host.replica.nowMs;
  }

  get serving(): boolean {
    const { core, replica } = this.#host;
    if (this.#host.isStopped() || !this.#isCaughtUp || this.#resets !== replica.ledger.resets) return false;
    if (core.leader) return core.leader.serving;
    const isMember = findMember(replica.members, replica.id) !== undefined;
    return isMember && this.#counts && replica.leaderId !== undefined && core.follower?.leaderServes === true;
  }

  /** Whoever sees a server report for duty may stop the next one, so it must count towards quorums by then. */
  get #counts(): boolean {
    const { hard, syncedHard } = this.#host.replica.ledger;
    return !hard.amnesic && !syncedHard.amnesic;
  }

  get #role(): Role {
    const { core, replica } = this.#host;
    if (core.leader) return "leader";
    if (core.isCandidate) return "candidate";
    return findMember(replica.members, replica.id)?.voter === false ? "learner" : "follower";
  }

  get #recovering(): boolean {
    return this.#host.replica.hard.recovery !== RecoveryPart.None || this.#host.core.leader?.recovering === true;
  }

  /** What was sent on the last stream to the leader may be lost. */
  onNewStreamToLeader(): void {
    this.#reachedTerm = undefined;
  }

  /** Tells the application of changes. Returns whether a leader has just become reachable. */
  flush(): boolean {
    const { replica, application, metrics } = this.#host;
    const { id, hard, leaderId, members } = replica;
    this.#trackCatchUp();
    if (leaderId === undefined) {
      this.#leaderlessSinceMs ??= replica.nowMs;
    } else if (this.#leaderlessSinceMs !== undefined) {
      metrics.onElection(replica.nowMs - this.#leaderlessSinceMs);
      this.#leaderlessSinceMs = undefined;
    }

    const state = [this.#role, hard.term, leaderId, this.serving, members, this.#recovering];
    if (state.some((part, at) => part !== this.#announced[at])) {
      this.#announced = state;
      application.onStatusChange();
    }
    const reachable = leaderId !== undefined && (leaderId === id || replica.connected.has(leaderId));
    const before = this.#reachedTerm;
    this.#reachedTerm = reachable && !this.#recovering ? hard.term : undefined;
    return this.#reachedTerm !== undefined && this.#reachedTerm !== before;
  }

  describe({ latest: snapshot, failure: snapshotFailure }: Snapshots): RaftStatus {
    const { id, hard, leaderId, members, log, ledger, appliedIndex } = this.#host.replica;
    const firstIndex = Math.min(log.baseIndex + 1, log.lastIndex);
    return {
      id,
      role: this.#role,
      term: hard.term,
      leaderId,
      serving: this.serving,
      recovering: this.#recovering,
      joinedRecovery: hard.recovery === RecoveryPart.Joiner && this.#counts && leaderId !== undefined,
      members,
      peers: this.#describePeers(),
      firstIndex,
      firstTerm: log.termAt(firstIndex) ?? 0,
      lastIndex: log.lastIndex,
      lastTerm: log.lastTerm,
      commitIndex: ledger.commitIndex,
      leaderCommitIndex: Math.max(ledger.commitIndex, this.#host.core.follower?.leaderCommitIndex ?? 0),
      appliedIndex,
      snapshotIndex: snapshot?.index ?? 0,
      snapshotBytes: snapshot?.bytes ?? 0,
      snapshotFailure,
      cachedEntries: ledger.cache.count,
      cachedBytes: ledger.cache.bytes,
    };
  }

  #describePeers(): PeerStatus[] {
    const { core, replica, settings } = this.#host;
    const replication = core.leader?.replication;
    if (!replication) return [];
    const current = [...replication.peers.values()].filter((peer) => peer.departsAtMs === Infinity);
    return current.map((peer) => {
      const { matchIndex } = peer;
      const lagEntries = Math.max(0, replica.ledger.commitIndex - matchIndex);
      const responding = replication.isResponding(peer);
      const isCurrent = matchIndex > 0 && peer.mode !== "snapshot" && lagEntries <= settings.staleLogGap;
      const synced = responding && isCurrent && !peer.amnesic;
      return { id: peer.member.id, matchIndex, lagEntries, responding, synced };
    });
  }

  #trackCatchUp(): void {
    const { core, replica, settings } = this.#host;
    const { ledger, appliedIndex } = replica;
    if (this.#resets !== ledger.resets) {
      this.#resets = ledger.resets;
      this.#isCaughtUp = false;
      this.#catchUpIndex = undefined;
    }
    if (this.#isCaughtUp) return;
    if (core.leader) {
      this.#isCaughtUp = core.leader.hasApplied;
    } else if (core.follower?.leaderServes) {
      const { leaderCommitIndex } = core.follower;
      this.#catchUpIndex ??= leaderCommitIndex;
      this.#isCaughtUp = appliedIndex >= Math.max(this.#catchUpIndex, leaderCommitIndex - settings.freshLogGap);
    }
  }
}
