import { EntryKind } from "../types.js";
import { endOfForming, isRecoveryOnHold } from "./forming.js";
import { describeHistory, Stake } from "./history.js";
import { invariant } from "./invariant.js";
import { describeMembers, Forming, majorityOf, type Membership, quorumsOverlap, seatOf } from "./membership.js";
import type { Node } from "./node.js";
import type { Peers } from "./peers.js";
import { Reconfiguration } from "./reconfiguration.js";
import { Replication } from "./replication.js";
import { Transfer } from "./transfer.js";
import { Upgrade } from "./upgrade.js";

const NO_PAYLOAD = Buffer.alloc(0);

/** Leading for one term. */
export class Leader {
  readonly replication: Replication;
  readonly transfer: Transfer;
  readonly upgrade: Upgrade;
  readonly #node: Node;
  readonly #peers: Peers;
  readonly #reconfiguration: Reconfiguration;
  readonly #reads: { readonly id: number; readonly round: number; readonly index: number }[] = [];
  /** The entry whose commit shows that this leader knows of every earlier commit. */
  #readyIndex: number;
  /** Ticks before a lack of quorum counts against this leader. */
  #graceTicks: number;
  /** A survivor that has restarted gives the old members this many ticks to show that they have a quorum. */
  #holdTicks = 0;

  constructor(node: Node, peers: Peers) {
    const { log, hard, settings } = node;
    this.#node = node;
    this.#peers = peers;
    this.replication = new Replication(node);
    this.transfer = new Transfer(node, this.replication);
    this.upgrade = new Upgrade(node, this.replication);
    this.#reconfiguration = new Reconfiguration(node, this.replication);
    this.#graceTicks = this.#isForming ? settings.silenceTicks : settings.expiryTicks;
    if (this.#isForming && log.outline.lastTerm < hard.term) this.#holdTicks = settings.silenceTicks;
    this.replication.trackMembers(log.lastIndex + 1);
    this.#readyIndex = node.append(EntryKind.TermStart, NO_PAYLOAD);
  }

  get isReady(): boolean {
    return this.#node.log.commitIndex >= this.#readyIndex;
  }

  /** Whether the application's state holds all that earlier leaders committed. */
  get hasApplied(): boolean {
    return this.#node.log.appliedIndex >= this.#readyIndex;
  }

  get takesProposals(): boolean {
    return this.isReady && !this.transfer.isUnderWay;
  }

  get #isForming(): boolean {
    return this.#node.membership?.forming !== Forming.No;
  }

  /** Returns false if the quorum is lost. */
  tick(): boolean {
    const { membership, members, settings } = this.#node;
    const { replication } = this;
    replication.tick();
    this.transfer.tick();
    this.upgrade.tick();
    this.#reconfiguration.tick();
    if (this.#holdTicks > 0) this.#holdTicks--;
    if (this.#graceTicks > 0) this.#graceTicks--;
    if (membership?.forming === Forming.Recovery) {
      // The operator has said that the quorum is lost, so a survivor waits for as long as it takes.
      this.#peers.askAll();
      return true;
    }
    if (this.#graceTicks > 0) return true;
    if (!this.#isForming) return this.#silentTicks() < settings.expiryTicks;
    const joiners = [...replication.peers.values()].filter(
      (peer) => peer.member.voter && replication.isResponding(peer),
    );
    return joiners.length + 1 >= majorityOf(members);
  }

  propose(payload: Buffer, requests: number): void {
    if (!this.takesProposals) return;
    this.#node.durable.raiseStake(Stake.Used);
    this.#node.append(EntryKind.Proposals, payload, requests);
  }

  /**
   * ReadIndex: the commit index of now, released once a quorum has followed this leader later than now. Before its first
   * commit a leader does not know how far earlier leaders got.
   */
  read(id: number): void {
    if (this.isReady) this.#reads.push({ id, round: this.replication.beginRound(), index: this.#node.log.commitIndex });
  }

  /**
   * A leader counts replicas only for entries of its own term. An older entry on a majority can still be overwritten:
   *   a: 1 2      a copies entry 2 to b, and crashes
   *   b: 1 2
   *   c: 1 3      c's last term is higher, so it can win and replace entry 2
   */
  commit(): void {
    const { log, hard } = this.#node;
    if (this.#isForming) return;
    const index = this.replication.quorum(log.syncedIndex, (peer) => peer.matchIndex);
    if (index <= log.commitIndex || log.outline.termAt(index) !== hard.term) return;
    log.commitTo(index);
  }

  flush(): void {
    const node = this.#node;
    if (this.#holdTicks > 0 || isRecoveryOnHold(node, this.#peers)) return;
    this.transfer.flush();
    this.#changeMembership();
    const silentTicks = this.#silentTicks();
    const serves = this.isReady && silentTicks < node.settings.silenceTicks;
    // Followers serve only once they have been told that their leader does.
    if (serves && !node.leaderServes) this.replication.beginRound();
    node.leaderServes = serves;
    if (serves && silentTicks === 0) node.noteServing();
    if (this.#reads.length > 0) {
      const confirmed = this.replication.confirmedRound();
      const firstWaiting = this.#reads.findIndex((read) => read.round > confirmed);
      for (const read of this.#reads.splice(0, firstWaiting < 0 ? Infinity : firstWaiting)) node.out.reads.push(read);
    }
    this.replication.flush();
  }

  /** The ticks since a quorum last answered. */
  #silentTicks(): number {
    return -this.replication.quorum(0, (peer) => -peer.silentTicks);
  }

  #changeMembership(): void {
    const node = this.#node;
    const { membership: current, log } = node;
    invariant(current !== undefined, "a leader knows the members");
    if (this.#isForming) {
      const first = endOfForming(node, this.replication, current);
      if (first) this.#endForming(current, first);
      return;
    }
    // The application sets the wanted members as it applies entries, so until it has caught up they may be long out of date.
    if (!this.hasApplied || log.memberships.latestIndex > log.commitIndex || this.transfer.isUnderWay) return;
    const next = this.upgrade.next(current) ?? this.#reconfiguration.next(current);
    if (next === "transfer" && !this.transfer.isResting) this.transfer.begin();
    if (typeof next !== "object") return;
    // Otherwise an earlier leader's change may still be undecided, and the two could have quorums that do not overlap.
    invariant(log.outline.termAt(log.commitIndex) === node.hard.term, "a change follows a commit of its own term");
    this.#appendMembership(current, next);
    this.#announce(current, next);
  }

  #endForming(current: Membership, first: Membership): void {
    const { hard, settings, out } = this.#node;
    this.#readyIndex = this.#appendMembership(current, first);
    this.#graceTicks = settings.expiryTicks;
    if (current.forming === Forming.Founding) out.info(`Founded ${describeHistory(hard.history)}`);
    else out.info("Force recovery has finished: a majority of the new members holds the data");
  }

  #appendMembership(current: Membership, next: Membership): number {
    invariant(quorumsOverlap(current, next), "the quorums before and after a change overlap");
    invariant(next.version >= current.version, "the cluster version never falls");
    const index = this.#node.appendMembership(EntryKind.Membership, next);
    this.replication.trackMembers(index);
    return index;
  }

  #announce(before: Membership, after: Membership): void {
    const { log, out } = this.#node;
    if (after.version > before.version)
      return out.info(`The cluster version from index ${log.lastIndex} on is ${after.version}`);
    const reseated =
      after.members === before.members && after.members.find(({ id }) => seatOf(before, id) !== seatOf(after, id));
    if (!reseated) out.info(`The members from index ${log.lastIndex} on are ${describeMembers(after.members)}`);
    else if (seatOf(after, reseated.id) === undefined)
      out.info(`Server ${reseated.id} has a new data folder; its old one no longer counts`);
    else out.info(`Server ${reseated.id} has caught up, and counts towards quorums`);
  }
}
