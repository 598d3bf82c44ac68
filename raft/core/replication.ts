import type { Lane } from "../ports.js";
import type { Entry, Member, ServerId } from "../types.js";
import { invariant } from "./invariant.js";
import type { BacklogRequest } from "./io.js";
import { findMember, Forming, type Membership, quorumValue, seatOf, UNNAMED_FOLDER } from "./membership.js";
import type { Append, AppendReply } from "./messages.js";
import type { Node } from "./node.js";
import { Progress } from "./progress.js";

/** Sent to one follower and not yet received by it. */
const WINDOW_BYTES = 4 * 1024 * 1024;
/** Sent and not yet synced. The follower holds these in memory, and serves from them while its disk is slow. */
const MAX_UNSYNCED_BYTES = 16 * 1024 * 1024;

/**
 * A leader's followers: what each is sent, and what their replies add up to. Entries and probes go in order on the bulk
 * lane. Heartbeats go on the control lane, where no entry can hold them up.
 */
export class Replication {
  readonly peers = new Map<ServerId, Progress>();
  readonly #node: Node;
  #round = 1;
  #roundIsSent = false;
  #links = 0;

  constructor(node: Node) {
    this.#node = node;
  }

  /** Makes the records agree with the membership. New followers are first offered `nextIndex`. */
  trackMembers(nextIndex: number): void {
    const { id, members, settings } = this.#node;
    for (const member of members) {
      const peer = this.peers.get(member.id);
      if (peer?.ticksLeft === Infinity) peer.member = member;
      else if (member.id !== id) this.#track(member, nextIndex);
    }
    for (const peer of this.peers.values()) {
      if (!findMember(members, peer.member.id)) peer.ticksLeft = Math.min(peer.ticksLeft, settings.silenceTicks);
    }
  }

  /** Returns a round that no message sent so far has carried, and has it sent to all. */
  beginRound(): number {
    if (this.#roundIsSent) this.#round++;
    this.#roundIsSent = false;
    return this.#round;
  }

  tick(): void {
    this.beginRound();
    for (const [id, peer] of this.peers) {
      peer.tick(this.#node.log.commitIndex);
      if (peer.ticksLeft <= 0) this.peers.delete(id);
    }
  }

  onReply(from: ServerId, reply: AppendReply): void {
    const { log } = this.#node;
    const peer = this.peers.get(from);
    if (peer?.link !== reply.link || reply.round > this.#round) return;
    if (reply.receivedIndex > log.lastIndex || reply.syncedIndex > reply.receivedIndex) return;
    if (peer.run === 0 || peer.run === reply.run) return peer.onReply(reply, log.outline);
    // It has restarted, perhaps without its disk: nothing that it acknowledged before can be relied on.
    this.#track(peer.member, log.lastIndex + 1).ticksLeft = peer.ticksLeft;
  }

  onBacklog({ peer: id, link, firstIndex }: BacklogRequest, entries: readonly Entry[]): void {
    const peer = this.peers.get(id);
    if (peer?.link !== link) return;
    peer.isReading = false;
    const isWanted = peer.mode === "stream" && peer.nextIndex === firstIndex;
    if (isWanted && entries.length > 0 && firstIndex > this.#node.log.outline.baseIndex)
      this.#sendEntries(peer, entries);
  }

  /** The highest value that a quorum has reached. A server counts only from the folder that holds its seat. */
  quorum(own: number, valueOf: (peer: Progress) => number, membership = this.#node.membership): number {
    const node = this.#node;
    invariant(membership !== undefined, "a leader knows the members");
    return quorumValue(membership.members, (id) => {
      if (id === node.id) return node.isSeatedIn(membership) ? own : -Infinity;
      const peer = this.peers.get(id);
      return peer && this.isSeated(peer, membership) ? valueOf(peer) : -Infinity;
    });
  }

  confirmedRound(membership?: Membership): number {
    return this.quorum(Infinity, (peer) => peer.round, membership);
  }

  isSeated(peer: Progress, membership = this.#node.membership): boolean {
    return peer.folder !== undefined && peer.folder === seatOf(membership, peer.member.id);
  }

  isResponding(peer: Progress): boolean {
    return peer.reachable && peer.silentTicks < this.#node.settings.silenceTicks;
  }

  /** Responding, holding the latest membership, and at most `maxLag` entries behind. */
  isCaughtUp(peer: Progress, maxLag: number): boolean {
    const { commitIndex, memberships } = this.#node.log;
    const neededIndex = Math.max(memberships.latestIndex, commitIndex - maxLag);
    return peer.mode === "stream" && peer.matchIndex >= neededIndex && this.isResponding(peer);
  }

  flush(): void {
    const { log } = this.#node;
    for (const peer of this.peers.values()) {
      this.#stream(peer);
      const lacksCommit = peer.mode === "stream" && peer.sentCommitIndex < log.commitIndex;
      if (lacksCommit || (peer.probeIsDue && peer.mode !== "snapshot")) this.#sendEntries(peer, []);
      if (peer.sentRound < this.#round) {
        peer.sentRound = this.#round;
        this.#send(peer, "control", 0, [], true);
      }
    }
  }

  #track(member: Member, nextIndex: number): Progress {
    const peer = new Progress(member, ++this.#links, nextIndex);
    this.peers.set(member.id, peer);
    return peer;
  }

  #stream(peer: Progress): void {
    const { log, hard, settings, connected, out } = this.#node;
    const { member, link } = peer;
    if (peer.nextIndex <= log.outline.baseIndex) peer.mode = "snapshot";
    if (peer.mode !== "stream" || peer.isReading || !connected.has(member.id)) return;
    while (peer.nextIndex <= log.lastIndex) {
      const bytesAfter = (index: number): number =>
        log.outline.bytesBetween(Math.max(index, peer.streamBaseIndex), peer.nextIndex - 1);
      const unreceivedBytes = bytesAfter(peer.receivedIndex);
      if (unreceivedBytes >= WINDOW_BYTES || bytesAfter(peer.matchIndex) >= MAX_UNSYNCED_BYTES) return;
      // Left to itself, a follower replies only after a sync.
      peer.probeIsDue ||= unreceivedBytes >= WINDOW_BYTES / 2;
      const entries = log.cache.slice(peer.nextIndex, Math.min(settings.maxAppendBytes, WINDOW_BYTES));
      if (entries.length === 0) {
        peer.isReading = true;
        out.backlog.push({ peer: member.id, term: hard.term, link, firstIndex: peer.nextIndex });
        return;
      }
      this.#sendEntries(peer, entries);
    }
  }

  #sendEntries(peer: Progress, entries: readonly Entry[]): void {
    this.#send(peer, "bulk", peer.nextIndex - 1, entries, peer.probeIsDue);
    peer.nextIndex += entries.length;
    peer.probeIsDue = false;
    peer.sentCommitIndex = this.#node.log.commitIndex;
  }

  #send(peer: Progress, lane: Lane, prevIndex: number, entries: readonly Entry[], wantsReply: boolean): void {
    const { hard, log, membership, serving, out } = this.#node;
    const append: Append = {
      kind: "append",
      term: hard.term,
      link: peer.link,
      round: this.#round,
      prevIndex,
      prevTerm: log.outline.termAt(prevIndex) ?? 0,
      commitIndex: log.commitIndex,
      admittedRun: this.#mayAdmit(peer) ? peer.run : 0,
      wantsReply,
      serving,
      recovering: membership?.forming === Forming.Recovery,
      entries,
    };
    out.send(peer.member.id, append, lane);
    this.#roundIsSent = true;
  }

  /**
   * Version 1 cannot name folders, so a new one must take its predecessor's id. That is safe once it holds an entry that
   * was made after it appeared, is committed, and lists it as no voter. It then refuses every candidate and leader that
   * could still count on the old folder, since their logs or terms are older than that entry.
   */
  #mayAdmit(peer: Progress): boolean {
    if (peer.folder === UNNAMED_FOLDER) return false;
    const { log, membership } = this.#node;
    const { latestIndex } = log.memberships;
    const isOut = latestIndex > peer.firstHeardIndex && seatOf(membership, peer.member.id) === undefined;
    return membership?.version === 1 && isOut && Math.min(log.commitIndex, peer.matchIndex) >= latestIndex;
  }
}
