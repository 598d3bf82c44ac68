import type { ServerId } from "../types.js";
import { Census } from "./census.js";
import { Election } from "./election.js";
import { Follower, refusal } from "./follower.js";
import { RecoveryPart } from "./hard-state.js";
import { Leader } from "./leader.js";
import type { Recovered } from "./ledger.js";
import { describeLineage, relate, type Relation, SEED_INDEX, Standing } from "./lineage.js";
import type { Append, DriverMessage, Envelope, Message, Sender } from "./messages.js";
import { survivorState } from "./recovery.js";
import { type CoreOptions, Replica } from "./replica.js";

/** A timer this late means that the process stood still, and has input that it has not looked at. */
const STALL_MS = 50;
/** Kept of what no follower waits for, so that a new leader need not go to the disk for its followers. */
const IDLE_CACHE_BYTES = 1024 * 1024;
const MAX_CACHE_BYTES = 24 * 1024 * 1024;

/**
 * Raft without IO. Inputs change the state; `flush` then decides what to send, and the driver collects that from the
 * replica, and the next write from its ledger. This class holds the changes of role and of lineage.
 */
export class Core {
  readonly replica: Replica;
  readonly census: Census;
  readonly #election: Election;
  #leader: Leader | undefined;
  #follower: Follower | undefined;
  #justExcused = false;

  constructor(options: CoreOptions, recovered: Recovered) {
    this.replica = new Replica(options, recovered);
    this.census = new Census(this.replica);
    this.#election = new Election(this.replica, this.census, {
      onTerm: (term) => this.#enterTerm(term),
      onWon: () => this.#lead(),
    });
    if (recovered.hard.recovery === RecoveryPart.Survivor) this.recover();
    else this.#election.hasten();
  }

  get leader(): Leader | undefined {
    return this.#leader;
  }

  get follower(): Follower | undefined {
    return this.#follower;
  }

  get isCandidate(): boolean {
    return this.#election.isCandidate;
  }

  get deadlineMs(): number {
    return this.#leader?.deadlineMs ?? Math.min(this.#election.deadlineMs, this.#follower?.writeDueMs ?? Infinity);
  }

  /** `lateMs` is how long after its time the timer ran. */
  tick(lateMs: number): void {
    const { nowMs, settings, hard } = this.replica;
    if (nowMs < (this.#leader ?? this.#election).deadlineMs) return;
    // Never twice running, or a machine that is always late would never notice a real failure.
    this.#justExcused = lateMs > STALL_MS && !this.#justExcused;
    if (this.#leader) {
      if (this.#justExcused) this.#leader.excuse(settings.heartbeatIntervalMs);
      const reason = this.#leader.tick() ? this.census.outranked() : "a quorum of the members does not answer";
      if (reason !== undefined) this.#resign(reason);
    } else if (hard.recovery === RecoveryPart.Survivor) {
      this.#election.standDown();
    } else if (this.#justExcused && this.replica.leaderId !== undefined) {
      this.#election.postpone(Math.min(lateMs, settings.heartbeatIntervalMs));
    } else {
      this.#election.onTimeout();
    }
  }

  /** Returns the messages that passed the checks and are the driver's to handle. */
  receive(from: ServerId, { sender, messages }: Envelope): DriverMessage[] {
    const passedOn: DriverMessage[] = [];
    this.census.note(from, sender);
    for (const message of messages) {
      const relation = relate(this.replica.hard, sender);
      if (relation === "alien") this.#reportAlien(from, sender);
      if (message.kind === "hello") {
        this.census.onHello(from, sender, message);
        if (this.replica.hard.standing <= Standing.Founding) this.#hastenIfLeaderless();
      } else if (relation === "kin") {
        const forDriver = this.#fromKin(from, sender, message);
        if (forDriver) passedOn.push(forDriver);
      } else {
        this.#fromStranger(from, sender, relation, message);
      }
    }
    return passedOn;
  }

  onConnected(id: ServerId): void {
    this.replica.connected.add(id);
    this.census.greet(id, true);
    const peer = this.#leader?.replication.peers.get(id);
    if (peer && peer.mode !== "snapshot") peer.probeFrom(peer.nextIndex);
    this.#hastenIfLeaderless();
  }

  onDisconnected(id: ServerId): void {
    if (!this.replica.connected.delete(id)) return;
    const peer = this.#leader?.replication.peers.get(id);
    if (peer) peer.reachable = false;
    if (id !== this.replica.leaderId) return;
    this.replica.leaderId = undefined;
    this.#election.hasten();
  }

  flush(): void {
    const { ledger, appliedIndex } = this.replica;
    this.#leader?.flush();
    this.#follower?.flush();
    const spentIndex = Math.min(appliedIndex, ledger.syncedIndex);
    let unwantedIndex = spentIndex;
    for (const peer of this.#leader?.replication.peers.values() ?? []) {
      if (peer.mode === "stream" && peer.reachable) unwantedIndex = Math.min(unwantedIndex, peer.nextIndex - 1);
    }
    ledger.cache.shrink(unwantedIndex, IDLE_CACHE_BYTES);
    ledger.cache.shrink(ledger.syncedIndex, MAX_CACHE_BYTES);
  }

  /** Makes this server the survivor of a force recovery, or carries on as one with the file's present list. */
  recover(): void {
    const replica = this.replica;
    const { ledger } = replica;
    this.#enterTerm(replica.hard.term + 1);
    const resumes = replica.hard.recovery === RecoveryPart.Survivor && this.census.outranked() === undefined;
    if (!resumes) ledger.update(survivorState(replica, this.census));
    ledger.update({ votedFor: replica.id, followedMembers: replica.configured });
    replica.takeParcels();
    const { term, lineage } = replica.hard;
    replica.logger.warn(`Force recovery: rebuilding ${describeLineage(lineage)} from index ${replica.log.lastIndex}`);
    ledger.afterSync(() => {
      if (replica.hard.term === term && replica.hard.lineage === lineage) this.#lead();
    });
  }

  #fromKin(from: ServerId, sender: Sender, message: Message): DriverMessage | undefined {
    const { hard } = this.replica;
    switch (message.kind) {
      case "voteRequest":
        if (hard.recovery !== RecoveryPart.Survivor) this.#election.onVoteRequest(from, sender, message);
        break;
      case "voteReply":
        this.#election.onVoteReply(from, message);
        break;
      case "append":
        this.#follow(from, message.term)?.onAppend(sender, message);
        break;
      case "appendReply":
        if (message.term > hard.term) this.#enterTerm(message.term);
        else if (message.term === hard.term) this.#leader?.replication.onReply(from, message);
        break;
      case "forward":
        this.#leader?.propose(from, message);
        break;
      case "standNow":
        if (message.term === hard.term && from === this.#follower?.leaderId) this.#election.onStandNow();
        break;
      case "leadershipRequest":
        if (message.term === hard.term && this.#leader?.isReady) this.#leader.succession.begin(from);
        break;
      case "snapshotChunk":
        return this.#follow(from, message.term) && message;
      case "confirm":
      case "confirmReply":
      case "snapshotReply":
        return message;
    }
    return undefined;
  }

  #fromStranger(from: ServerId, sender: Sender, relation: Relation, message: Message): void {
    const { hard } = this.replica;
    const mayLeadUs = relation === "superior" || relation === "rival";
    if (message.kind === "append" && mayLeadUs) {
      this.#considerJoining(from, sender, relation, message);
    } else if (message.kind === "voteRequest" && mayLeadUs && hard.standing !== Standing.Used) {
      this.#election.onVoteRequest(from, sender, message);
    } else if (message.kind === "voteReply" && (relation === "rival" || relation === "inferior")) {
      // A cluster with data takes a stranger's vote, as that of a wiped partner, but never its term.
      if (message.granted || hard.standing !== Standing.Used) this.#election.onVoteReply(from, message);
    } else if (message.kind === "appendReply" && relation !== "alien" && hard.standing !== Standing.Used) {
      if (message.term > hard.term) this.#enterTerm(message.term);
    } else if (message.kind === "append" || message.kind === "voteRequest") {
      this.census.greet(from, false);
    }
  }

  #considerJoining(from: ServerId, sender: Sender, relation: Relation, append: Append): void {
    const replica = this.replica;
    const { hard, leaderId } = replica;
    if (sender.standing === Standing.Blank) return;
    if (relation === "rival") {
      if (append.term < hard.term) return replica.send(from, refusal(replica));
      // Servers with different member lists can each elect a leader in the same term.
      if (append.term === hard.term && leaderId !== undefined && sender.lineage.cluster > hard.lineage.cluster) return;
    }
    this.#join(from, sender, append);
    this.#follow(from, append.term)?.onAppend(sender, append);
  }

  /** Leaves this server's own history, if it has one, for the sender's. */
  #join(from: ServerId, sender: Sender, { term, recovering }: Append): void {
    const replica = this.replica;
    const { ledger, log, hard } = replica;
    const notice = `Joining ${describeLineage(sender.lineage)}, led by server ${from}`;
    if (hard.standing !== Standing.Used) replica.logger.info(notice);
    else replica.logger.warn(`${notice}. Its data replaces this server's, which is from before the force recovery`);

    const holdsOnlySeed = ledger.commitIndex === SEED_INDEX && log.termAt(SEED_INDEX) === 0;
    // A server of a cluster in use may be storing a snapshot of it, which must not outlive the change.
    if (holdsOnlySeed && hard.standing !== Standing.Used) {
      ledger.reset(SEED_INDEX, 0, false);
    } else {
      replica.needsSnapshot ||= replica.appliedIndex > 0;
      replica.appliedIndex = 0;
      ledger.reset(0, 0, true);
    }
    // This leader may have led us before, and must not count on what we acknowledged then.
    replica.boot = replica.drawId();
    this.#enterTerm(term);
    replica.takeParcels();
    ledger.update({
      ...sender,
      votedFor: from,
      amnesic: sender.standing > Standing.Founding,
      recovery: recovering ? RecoveryPart.Joiner : RecoveryPart.None,
      installedIndex: 0,
      followedMembers: replica.configured,
    });
  }

  #follow(leaderId: ServerId, term: number): Follower | undefined {
    const replica = this.replica;
    if (term < replica.hard.term) {
      replica.send(leaderId, refusal(replica));
      return undefined;
    }
    if (term > replica.hard.term) this.#enterTerm(term);
    if (this.#leader || (this.#follower && this.#follower.leaderId !== leaderId)) {
      replica.warnSeldom("two leaders", `Server ${leaderId} claims term ${term}, which has another leader`);
      return undefined;
    }
    if (!this.#follower) replica.logger.info(`Following server ${leaderId} in term ${term}`);
    this.#follower ??= new Follower(replica, leaderId);
    replica.leaderId = leaderId;
    this.#election.onLeaderHeard();
    return this.#follower;
  }

  #lead(): void {
    this.replica.logger.info(`Leading in term ${this.replica.hard.term}`);
    this.replica.leaderId = this.replica.id;
    this.#leader = new Leader(this.replica);
  }

  #enterTerm(term: number): void {
    if (this.#leader) this.#resign(`term ${term} has begun`);
    this.replica.ledger.update({ term, votedFor: undefined });
    this.replica.leaderId = undefined;
    this.#follower = undefined;
    this.#election.abandonCampaign();
  }

  #resign(reason: string): void {
    this.replica.logger.info(`No longer leading: ${reason}`);
    this.#leader = undefined;
    this.replica.leaderId = undefined;
    this.#election.standDown();
  }

  #hastenIfLeaderless(): void {
    if (this.replica.leaderId === undefined) this.#election.hasten();
  }

  #reportAlien(from: ServerId, { lineage }: Sender): void {
    const own = describeLineage(this.replica.hard.lineage);
    this.replica.warnSeldom(
      `alien ${from}`,
      `Ignoring server ${from}: its data is of ${describeLineage(lineage)}, and this server's of ${own}. ` +
        "If they should be one cluster, stop the one with the unwanted data and empty its log and snapshot folders",
    );
  }
}
