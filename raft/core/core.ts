import { hardStateFormat } from "../codec/stored.js";
import type { Member, ServerId } from "../types.js";
import { Election } from "./election.js";
import { noteFollowedEdit, noteNewEdit, overridingAddresses } from "./file-edits.js";
import { Follower, refusal } from "./follower.js";
import { beginHistory, needlessToRecover, objectionToFounding, unfitToRecover } from "./founding.js";
import { describeHistory, sameHistory, SEED_INDEX, type Sender, Stake } from "./history.js";
import { invariant } from "./invariant.js";
import type { DiskWork, Input, Output, Received } from "./io.js";
import { Leader } from "./leader.js";
import { Forming } from "./membership.js";
import type { Message } from "./messages.js";
import { type CoreOptions, Node, type Stored } from "./node.js";
import { Outbox } from "./outbox.js";
import { Peers } from "./peers.js";
import { Strangers } from "./strangers.js";
import type { FollowerView, LeaderView, NodeView } from "./view.js";

/** Kept of what no follower waits for, so that a new leader need not go to the disk for its followers. */
const IDLE_CACHE_BYTES = 256 * 1024;
const MAX_CACHE_BYTES = 24 * 1024 * 1024;

/**
 * Raft without IO and without timers. `step` takes one input, and `drain` gives what to store, send and apply. Inputs may
 * come at any time and in any order: their timing decides how soon things happen, never whether they are safe.
 */
export class Core {
  readonly #node: Node;
  readonly #peers: Peers;
  readonly #strangers: Strangers;
  readonly #election: Election;
  #leader: Leader | undefined;
  #follower: Follower | undefined;
  /** What the driver must do before the next write, because this server has left a history. */
  #leaving = { dropsState: false, keepsCopy: false };

  constructor(options: CoreOptions, stored: Stored) {
    this.#node = new Node(options, stored);
    this.#peers = new Peers(this.#node);
    this.#strangers = new Strangers(this.#node, this.#peers);
    this.#election = new Election(this.#node, this.#peers, {
      enterTerm: (term) => this.#enterTerm(term),
      lead: () => this.#lead(),
    });
  }

  get node(): NodeView {
    return this.#node;
  }

  get leader(): LeaderView | undefined {
    return this.#leader;
  }

  get follower(): FollowerView | undefined {
    return this.#follower;
  }

  get election(): Pick<Election, "phase" | "objectionToStanding"> {
    return this.#election;
  }

  get peers(): Pick<Peers, "reports" | "servingPeer" | "greeted" | "votersWithoutData"> {
    return this.#peers;
  }

  get overridingAddresses(): readonly Member[] {
    return overridingAddresses(this.#node);
  }

  get mayFound(): boolean {
    return !this.#node.retired && objectionToFounding(this.#node, this.#peers) === undefined;
  }

  /** Why `recover` would do nothing, going by this server's data and the answers to the last roll call. */
  get objectionToRecovery(): string | undefined {
    return unfitToRecover(this.#node) ?? needlessToRecover(this.#node, this.#peers);
  }

  get unfitnessToRecover(): string | undefined {
    return unfitToRecover(this.#node);
  }

  step(input: Input): void {
    const node = this.#node;
    switch (input.kind) {
      case "message":
        return this.#onMessage(input);
      case "send":
        return node.out.send(input.to, input.message, input.lane);
      case "propose":
        return this.#leader?.propose(input.payload, input.requests);
      case "read":
        return this.#leader?.read(input.id);
      case "persisted":
        node.durable.endWrite();
        node.log.endWrite();
        return this.#leader?.commit();
      case "applied":
        return node.log.appliedTo(input.index);
      case "trimmed":
        return node.log.trimTo(input.index);
      case "snapshotInstalled":
        invariant(!this.#leader, "a leader's log is never replaced");
        if (node.log.install(input.header)) node.durable.setInstalledIndex(input.header.index);
        return;
      case "backlogRead":
        if (input.request.term === node.hard.term) this.#leader?.replication.onBacklog(input.request, input.entries);
        return;
      case "tick":
        return this.#onTick();
      case "leaderSilent":
        return this.#election.onLeaderSilent();
      case "electionTimeout":
        return this.#onElectionTimeout(input.may);
      case "connected":
        return this.#onConnected(input.peer);
      case "disconnected":
        return this.#onDisconnected(input.peer);
      case "sendFailed": {
        const peer = this.#leader?.replication.peers.get(input.peer);
        if (peer?.mode === "stream") peer.mode = "probe";
        return;
      }
      case "configured":
        // Once for the list that goes, which may have been edited while this server was down, and once for the new one.
        noteNewEdit(node);
        node.configured = input.members;
        return noteNewEdit(node);
      case "target":
        node.target = input.members;
        return;
      case "requestLeadership":
        return this.#tellLeader({ kind: "leadershipRequest", term: node.hard.term });
      case "yieldLeadership":
        if (this.#leader?.isReady) this.#leader.transfer.begin(input.to);
        return;
      case "retire":
        node.retired = true;
        return;
      case "raiseVersion":
        return this.#leader ? this.#leader.upgrade.command() : this.#tellLeader({ kind: "raiseVersion" });
      case "rollCall":
        if (input.afresh) this.#peers.forgetGreetings();
        return this.#peers.askAll();
      case "recover":
        if (this.objectionToRecovery === undefined) this.#beginHistory(Forming.Recovery);
        return;
    }
  }

  drain(): Output {
    const node = this.#node;
    const { log, durable } = node;
    this.#election.flush();
    this.#leader?.flush();
    // Like the membership that holds it, the version is in force from the append, and is undone by a truncation.
    if (node.membership) durable.setVersion(node.membership.version);
    this.#follower?.flush();
    if (node.serving && log.commitIndex >= (this.#follower?.leaderCommitIndex ?? 0)) noteFollowedEdit(node);
    const write = this.#takeWrite();
    this.#shrinkCache();
    const { parcels, reads, backlog, events, notices } = node.out;
    node.out = new Outbox();
    // A committed entry is on a majority of disks, so it need not wait for this one, once that names its history.
    const applicableIndex = durable.historyIsSynced ? log.commitIndex : log.appliedIndex;
    return { sender: node.hard, parcels, write, applicableIndex, reads, backlog, events, notices };
  }

  /** One write is out at a time, and holds the hard state with the entries, so that no entry outruns its term. */
  #takeWrite(): DiskWork | undefined {
    const { log, durable } = this.#node;
    if (log.isWriting || !(log.isUnwritten || durable.isUnwritten)) return undefined;
    const hard = durable.beginWrite();
    const { clear, truncateFrom, entries } = log.beginWrite();
    const work = {
      ...this.#leaving,
      write: { hardState: hard && hardStateFormat.encode(hard), clear, truncateFrom, entries },
    };
    this.#leaving = { dropsState: false, keepsCopy: false };
    return work;
  }

  #shrinkCache(): void {
    const { cache, appliedIndex, syncedIndex } = this.#node.log;
    if (cache.bytes <= IDLE_CACHE_BYTES) return;
    let unwantedIndex = Math.min(appliedIndex, syncedIndex);
    for (const peer of this.#leader?.replication.peers.values() ?? []) {
      if (peer.mode === "stream" && peer.reachable) unwantedIndex = Math.min(unwantedIndex, peer.nextIndex - 1);
    }
    cache.shrink(unwantedIndex, IDLE_CACHE_BYTES);
    cache.shrink(syncedIndex, MAX_CACHE_BYTES);
  }

  #onMessage(input: Received): void {
    const node = this.#node;
    const { from, sender, message } = input;
    // A server that asks whether this history has a quorum does so in this history's name, not its own.
    if (message.kind !== "confirm") this.#peers.note(from, sender, message.kind === "hello" ? message : undefined);
    if (message.kind === "identify") {
      this.#strangers.onIdentify(from, message.nonce);
    } else if (message.kind === "hello") {
      if (message.wantsReply) this.#peers.greet(from, false);
      node.out.events.push("greeted");
    }
    if (sameHistory(node.hard.history, sender.history)) return this.#onOwnMessage(input);
    const invitation = this.#strangers.onMessage(input);
    if (!invitation) return;
    this.#join(invitation.from, invitation.sender);
    this.#onOwnMessage(invitation);
  }

  #onOwnMessage({ from, sender, message }: Received): void {
    const { term } = this.#node.hard;
    switch (message.kind) {
      case "append":
        return this.#follow(from, sender, message.term)?.onAppend(message);
      case "appendReply":
        if (message.term > term) return this.#enterTerm(message.term);
        if (message.term < term) return;
        this.#leader?.replication.onReply(from, message);
        return this.#leader?.commit();
      case "snapshotChunk":
        return void this.#follow(from, sender, message.term);
      case "voteRequest":
        return this.#election.onVoteRequest(from, message);
      case "voteReply":
        return this.#election.onVoteReply(from, message);
      case "standNow": {
        const isFromLeader = message.term === term && from === this.#follower?.leaderId;
        if (isFromLeader && this.#election.objectionToStanding() === undefined) this.#election.beginVote(true);
        return;
      }
      case "leadershipRequest":
        if (message.term === term && this.#leader?.isReady) this.#leader.transfer.begin(from);
        return;
      case "raiseVersion":
        return this.#leader?.upgrade.command();
    }
  }

  #tellLeader(message: Message): void {
    const { id, leaderId, out } = this.#node;
    if (leaderId !== undefined && leaderId !== id) out.send(leaderId, message);
  }

  #onConnected(id: ServerId): void {
    this.#node.connected.add(id);
    this.#peers.greet(id, true);
    this.#strangers.onConnected(id);
    const peer = this.#leader?.replication.peers.get(id);
    if (peer && peer.mode !== "snapshot") peer.probeFrom(peer.nextIndex);
  }

  #onDisconnected(id: ServerId): void {
    const node = this.#node;
    // A peer can greet on its own stream, and be gone before this server has connected to it.
    this.#peers.forgetGreetings(id);
    if (!node.connected.delete(id)) return;
    const peer = this.#leader?.replication.peers.get(id);
    if (peer) peer.reachable = false;
    if (id !== node.leaderId) return;
    node.leaderId = undefined;
    node.out.events.push("leaderLost");
  }

  #onTick(): void {
    if (!this.#leader) return;
    const reason = this.#leader.tick() ? this.#peers.outranked() : "a quorum of the members does not answer";
    if (reason !== undefined) this.#stepDown(reason);
  }

  #onElectionTimeout(may: "wait" | "stand" | "found"): void {
    const node = this.#node;
    // Standing again cannot make a slow disk faster.
    if (this.#leader || this.#election.phase === "syncing") return;
    node.leaderId = undefined;
    this.#peers.askAll();
    if (may === "found" && this.mayFound) return this.#beginHistory(Forming.Founding);
    const objection = this.#election.objectionToStanding();
    if (objection === undefined) {
      if (may !== "wait") this.#election.beginPreVote();
      return;
    }
    const why =
      node.hard.stake === Stake.Nothing
        ? (this.#peers.outranked() ?? objectionToFounding(node, this.#peers))
        : objection;
    if (!node.retired && why !== undefined) node.out.warn(`Waiting for a leader, and not standing: ${why}`, why);
  }

  #beginHistory(forming: Forming): void {
    this.#election.beginVote(false);
    beginHistory(this.#node, this.#peers, forming);
    this.#forgetRun();
  }

  /** Leaves this server's own history, if it has one, for the sender's. */
  #join(from: ServerId, sender: Sender): void {
    const node = this.#node;
    const { log, hard, durable, out } = node;
    invariant(sender.history.cluster !== 0, "only a history that has begun can be joined");
    const keepsSeed = log.holdsOnlySeed && hard.stake === Stake.Nothing && hard.history.seed === sender.history.seed;
    const dropsData = !keepsSeed && (hard.stake !== Stake.Nothing || hard.history.seed !== 0) && log.lastIndex > 0;
    const notice = `Joining ${describeHistory(sender.history)}, led by server ${from}`;
    if (dropsData) out.warn(`${notice}. Its data replaces this server's, which is of ${describeHistory(hard.history)}`);
    else out.info(notice);

    this.#leaveTerm(`this server joins ${describeHistory(sender.history)}`);
    this.#forgetRun();
    // Even with an empty log, a snapshot of the old history may be on its way to the disk.
    this.#leaving.dropsState ||= !keepsSeed && hard.history.cluster + hard.history.seed !== 0;
    this.#leaving.keepsCopy ||= dropsData;
    log.reset(keepsSeed ? SEED_INDEX : 0, 0);
    durable.joinHistory(sender, node.drawId(), node.configured);
  }

  /** Nothing that was meant for the history that this server leaves may go out in the name of the next. */
  #forgetRun(): void {
    const node = this.#node;
    node.run = node.drawId();
    node.servedAtMs = 0;
    this.#strangers.onHistoryChanged();
    node.out.parcels = [];
  }

  #follow(leaderId: ServerId, sender: Sender, term: number): Follower | undefined {
    const node = this.#node;
    if (term < node.hard.term) return void node.out.send(leaderId, refusal(node));
    if (term > node.hard.term) this.#enterTerm(term);
    // Only folders that were put back from a copy can elect two. Stopping would not help, so this server stays as it is.
    if (this.#leader || (this.#follower && this.#follower.leaderId !== leaderId)) {
      return void node.out.warn(`Server ${leaderId} claims term ${term}, which has another leader`, "two leaders");
    }
    if (!this.#follower) node.out.info(`Following server ${leaderId} in term ${term}`);
    this.#follower ??= new Follower(node, leaderId);
    node.leaderId = leaderId;
    node.durable.raiseStake(sender.stake);
    this.#election.onLeaderHeard();
    if (node.out.events.at(-1) !== "leaderHeard") node.out.events.push("leaderHeard");
    return this.#follower;
  }

  #lead(): void {
    const node = this.#node;
    invariant(!this.#leader && !this.#follower, "a term has one leader");
    node.out.info(`Leading in term ${node.hard.term}`);
    node.leaderId = node.id;
    this.#leader = new Leader(node, this.#peers);
  }

  #enterTerm(term: number): void {
    this.#leaveTerm(`term ${term} has begun`);
    this.#node.durable.enterTerm(term);
  }

  #leaveTerm(reason: string): void {
    if (this.#leader) this.#stepDown(reason);
    this.#node.leaderId = undefined;
    this.#node.leaderServes = false;
    this.#follower = undefined;
    this.#election.abandon();
  }

  #stepDown(reason: string): void {
    const node = this.#node;
    node.out.info(`No longer leading: ${reason}`);
    node.out.events.push("steppedDown");
    this.#leader = undefined;
    node.leaderId = undefined;
    node.leaderServes = false;
  }
}
