import type { Lane } from "../ports.js";
import type { Entry, Member, ServerId } from "../types.js";
import { findMember, hasQuorum, quorumValue } from "./membership.js";
import type { AppendReply } from "./messages.js";
import { Progress } from "./progress.js";
import type { Replica } from "./replica.js";

/** Sent to one follower and not yet synced by it. */
const WINDOW_BYTES = 4 * 1024 * 1024;
/** While commits come closer than this, what a follower need not hear at once waits for up to `NOTICE_MS`. */
const BUSY_MS = 10;
const NOTICE_MS = 5;
/** More than this is worth a message of its own. */
const MAX_HELD_BYTES = 16 * 1024;

export interface LeaderFlags {
  readonly serving: boolean;
  readonly recovering: boolean;
}

/** Entries that a follower needs and that are only on disk. */
export interface BacklogRead {
  readonly firstIndex: number;
  /** With no entries if the log was trimmed meanwhile. */
  done(entries: readonly Entry[]): void;
}

/** A leader's followers: what each is sent, and what their replies add up to. */
export class Replication {
  readonly peers = new Map<ServerId, Progress>();
  noticeDueMs = Infinity;
  readonly #replica: Replica;
  readonly #flags: LeaderFlags;
  #round = 1;
  #roundIsSent = false;
  #links = 0;
  #committedAtMs = -Infinity;
  #busyUntilMs = -Infinity;
  #reads: BacklogRead[] = [];

  constructor(replica: Replica, flags: LeaderFlags) {
    this.#replica = replica;
    this.#flags = flags;
  }

  /** Makes the records agree with the membership. New followers are first offered `nextIndex`. */
  trackMembers(nextIndex: number): void {
    const { id, members, nowMs, settings } = this.#replica;
    for (const member of members) {
      const peer = this.peers.get(member.id);
      if (peer?.departsAtMs === Infinity) peer.member = member;
      else if (member.id !== id) this.#track(member, nextIndex);
    }
    for (const peer of this.peers.values()) {
      if (findMember(members, peer.member.id)) continue;
      peer.departsAtMs = Math.min(peer.departsAtMs, nowMs + settings.electionTimeoutMaxMs);
    }
  }

  /** Returns a round that no message sent so far has carried, and has it sent to all. */
  beginRound(): number {
    if (this.#roundIsSent) this.#round++;
    this.#roundIsSent = false;
    return this.#round;
  }

  heartbeat(): void {
    const { nowMs, settings } = this.#replica;
    this.beginRound();
    for (const [id, peer] of this.peers) {
      if (nowMs >= peer.departsAtMs) this.peers.delete(id);
      // The next entry is a race again, in case a spare follower has become the quicker one.
      peer.isSpare = false;
      // On the control lane the heartbeat itself shows a gap. It overtakes the bulk lane, so there only time can.
      const outstanding = peer.mode === "stream" && peer.lane === "bulk" && peer.settledIndex < peer.nextIndex - 1;
      if (outstanding && nowMs - peer.advancedAtMs > settings.electionTimeoutMaxMs) peer.interrupt();
    }
  }

  onReply(from: ServerId, reply: AppendReply): void {
    const { log, nowMs } = this.#replica;
    const peer = this.peers.get(from);
    if (peer?.link !== reply.link || reply.round > this.#round) return;
    if (reply.receivedIndex > log.lastIndex || reply.syncedIndex > reply.receivedIndex) return;
    if (peer.boot === 0) {
      peer.boot = reply.boot;
      peer.amnesic = reply.amnesic;
      if (reply.amnesic) peer.probation = { index: log.lastIndex, round: this.beginRound(), sinceMs: nowMs };
    }
    if (peer.boot === reply.boot) return peer.onReply(reply, log, nowMs);
    // It has restarted, perhaps without its disk: nothing that it acknowledged before can be relied on.
    this.#track(peer.member, log.lastIndex + 1).departsAtMs = peer.departsAtMs;
  }

  /** The followers that were first to make up this commit's quorum are expected to make up the next. */
  onCommit(index: number): void {
    const { nowMs } = this.#replica;
    if (nowMs - this.#committedAtMs < BUSY_MS) this.#busyUntilMs = nowMs + BUSY_MS;
    this.#committedAtMs = nowMs;
    const holders: Progress[] = [];
    let voters = 1;
    for (const peer of this.peers.values()) {
      peer.isSpare = true;
      if (!peer.member.voter) continue;
      voters++;
      if (peer.matchIndex >= index && !peer.amnesic) holders.push(peer);
    }
    if (holders.length > 1) holders.sort((left, right) => left.heardAtMs - right.heardAtMs);
    for (const peer of holders.slice(0, voters >> 1)) peer.isSpare = false;
  }

  /** The highest value that a quorum of `members` has reached, leaving out those that count for none. */
  quorum(own: number, valueOf: (peer: Progress) => number, members = this.#replica.members): number {
    return quorumValue(members, (id) => {
      const peer = this.peers.get(id);
      if (!peer) return id === this.#replica.id ? own : -Infinity;
      // A survivor that restarts no longer knows that it is in a pair, so it must leave a partner that can vote.
      return peer.amnesic && (this.#flags.recovering || !this.#replica.isInPair) ? -Infinity : valueOf(peer);
    });
  }

  confirmedRound(members?: readonly Member[]): number {
    return this.quorum(Infinity, (peer) => peer.round, members);
  }

  isResponding(peer: Progress): boolean {
    return peer.reachable && this.#replica.nowMs - peer.heardAtMs < this.#replica.settings.electionTimeoutMaxMs;
  }

  /** Responding, counting for quorums, and at most `maxLag` entries behind. */
  isFit(peer: Progress | undefined, maxLag: number): peer is Progress {
    if (!peer || peer.amnesic || peer.mode !== "stream" || peer.matchIndex === 0) return false;
    return this.isResponding(peer) && this.#replica.ledger.commitIndex - peer.matchIndex <= maxLag;
  }

  takeReads(): BacklogRead[] {
    return this.#reads.splice(0);
  }

  flush(): void {
    const { nowMs } = this.#replica;
    this.noticeDueMs = Infinity;
    for (const peer of this.peers.values()) {
      const mayHoldBack = nowMs < Math.min(peer.noticeDueMs, this.#busyUntilMs);
      const heldBack = this.#sendWhatIsDue(peer, mayHoldBack);
      peer.noticeDueMs = heldBack ? Math.min(peer.noticeDueMs, nowMs + NOTICE_MS) : Infinity;
      this.noticeDueMs = Math.min(this.noticeDueMs, peer.noticeDueMs);
    }
  }

  /** Returns whether entries or news of a commit were held back. */
  #sendWhatIsDue(peer: Progress, mayHoldBack: boolean): boolean {
    const { ledger, log } = this.#replica;
    const newlyVouched = peer.amnesic && !peer.vouched && (peer.vouched = this.#mayVouchFor(peer));
    const dueIndex = mayHoldBack ? this.#lastUrgentIndex(peer) : log.lastIndex;
    this.#sendEntries(peer, dueIndex);
    const lacksCommit = (): boolean => peer.mode === "stream" && peer.sentCommitIndex < ledger.commitIndex;
    const wantsCommit = lacksCommit() && (!mayHoldBack || peer.awaitedIndex > peer.sentCommitIndex);
    if (wantsCommit || newlyVouched || peer.probeDue || peer.sentRound < this.#round) this.#sendEmpty(peer);
    return dueIndex < log.lastIndex || lacksCommit();
  }

  /**
   * A follower that the quorum does not wait for gets small entries once they are committed, or several together if no
   * client waits for it either. It then takes one message for them, and need not sync them at once.
   */
  #lastUrgentIndex(peer: Progress): number {
    const { log, ledger } = this.#replica;
    const sentIndex = peer.nextIndex - 1;
    const canWait =
      peer.isSpare &&
      peer.mode === "stream" &&
      peer.sentRound === this.#round &&
      sentIndex >= log.baseIndex &&
      log.bytesBetween(sentIndex, log.lastIndex) <= MAX_HELD_BYTES;
    if (!canWait) return log.lastIndex;
    const isAwaited = peer.awaitedIndex > Math.min(peer.sentCommitIndex, sentIndex);
    return isAwaited ? Math.max(sentIndex, ledger.commitIndex) : sentIndex;
  }

  #track(member: Member, nextIndex: number): Progress {
    const peer = new Progress(member, ++this.#links, nextIndex);
    this.peers.set(member.id, peer);
    return peer;
  }

  /**
   * A deposed leader could catch a wiped server up with a stale log. So the voters that remember their promises must
   * first confirm this leader, in a round that began after the wipe.
   */
  #mayVouchFor({ probation, matchIndex, member }: Progress): boolean {
    const { id: ownId, members, nowMs, settings } = this.#replica;
    if (!probation || matchIndex < probation.index) return false;
    if (this.#flags.recovering || this.#replica.isInPair) return true;
    const answered = (id: ServerId): boolean => id === ownId || (this.peers.get(id)?.round ?? 0) >= probation.round;
    if (!hasQuorum(members, (id) => answered(id) && !this.peers.get(id)?.amnesic)) return false;
    // A silent voter may be a candidate that holds the forgotten vote, until its campaign has run out.
    const allAnswered = members.every(({ id, voter }) => !voter || answered(id));
    return allAnswered || !member.voter || nowMs - probation.sinceMs > 2 * settings.electionTimeoutMaxMs;
  }

  #sendEntries(peer: Progress, dueIndex: number): void {
    const { log, ledger, settings, connected } = this.#replica;
    if (peer.nextIndex <= log.baseIndex) peer.mode = "snapshot";
    if (peer.mode !== "stream" || peer.isReading || !connected.has(peer.member.id)) return;
    // If an amnesic follower held more than this server after a crash, neither of a pair could win the other's vote.
    const lastIndex = peer.amnesic ? Math.min(ledger.syncedIndex, dueIndex) : dueIndex;
    while (peer.nextIndex <= lastIndex) {
      const unsyncedBytes = log.bytesBetween(Math.max(peer.matchIndex, peer.streamBaseIndex), peer.nextIndex - 1);
      if (unsyncedBytes >= WINDOW_BYTES) return;
      const entries = ledger.cache.slice(peer.nextIndex, Math.min(settings.maxAppendBytes, WINDOW_BYTES), lastIndex);
      const lane = entries.length > 0 ? "control" : "bulk";
      // The lanes keep no order between them, so one drains before the other is used.
      if (lane !== peer.lane && peer.settledIndex < peer.nextIndex - 1) return;
      peer.lane = lane;
      if (lane === "bulk") return this.#readBacklog(peer);
      this.#send(peer, peer.nextIndex - 1, entries, lane);
    }
  }

  #readBacklog(peer: Progress): void {
    const firstIndex = peer.nextIndex;
    peer.isReading = true;
    const done = (entries: readonly Entry[]): void => {
      peer.isReading = false;
      const stillWanted = peer.mode === "stream" && peer.nextIndex === firstIndex;
      if (!stillWanted || entries.length === 0 || firstIndex <= this.#replica.log.baseIndex) return;
      peer.advancedAtMs = this.#replica.nowMs;
      this.#send(peer, firstIndex - 1, entries, "bulk");
    };
    this.#reads.push({ firstIndex, done });
  }

  #sendEmpty(peer: Progress): void {
    const mayOvertake = peer.mode === "snapshot" || (peer.mode === "stream" && peer.lane === "bulk");
    this.#send(peer, mayOvertake ? 0 : peer.nextIndex - 1, [], "control");
  }

  #send(peer: Progress, prevIndex: number, entries: readonly Entry[], lane: Lane): void {
    const { hard, log, ledger } = this.#replica;
    const { commitIndex } = ledger;
    const append = {
      kind: "append",
      term: hard.term,
      link: peer.link,
      round: this.#round,
      prevIndex,
      prevTerm: log.termAt(prevIndex) ?? 0,
      commitIndex,
      vouchedBoot: peer.vouched ? peer.boot : 0,
      wantsReply: peer.probeDue || peer.sentRound < this.#round,
      serving: this.#flags.serving,
      recovering: this.#flags.recovering,
      entries,
    } as const;
    this.#replica.send(peer.member.id, append, lane);
    this.#roundIsSent = true;
    peer.nextIndex += entries.length;
    if (lane === "bulk") return;
    peer.probeDue = false;
    peer.sentRound = this.#round;
    peer.sentCommitIndex = commitIndex;
  }
}
