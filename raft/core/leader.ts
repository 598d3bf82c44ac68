import { membershipEntryFormat } from "../codec/stored.js";
import { EntryKind, type ServerId } from "../types.js";
import { Gathering } from "./gathering.js";
import { RecoveryPart } from "./hard-state.js";
import { describeLineage, Standing } from "./lineage.js";
import { describeMembers, type Membership } from "./membership.js";
import type { Proposals } from "./messages.js";
import { ProposalQueue } from "./proposal-queue.js";
import { Reconfiguration } from "./reconfiguration.js";
import type { Replica } from "./replica.js";
import { Replication } from "./replication.js";
import { Succession } from "./succession.js";

/** No entry is made while this much waits to be applied, which bounds what the cache cannot drop. */
const MAX_UNAPPLIED_BYTES = 16 * 1024 * 1024;
const MAX_WAITING_READS = 100_000;
const NO_PAYLOAD = Buffer.alloc(0);

/** Leading for one term. */
export class Leader {
  readonly replication: Replication;
  readonly succession: Succession;
  readonly proposals = new ProposalQueue();
  readonly #replica: Replica;
  readonly #reconfiguration: Reconfiguration;
  readonly #gathering: Gathering;
  #recovering: boolean;
  /** The entry whose commit shows that this leader knows of every earlier commit. */
  #readyIndex = Infinity;
  #heartbeatDueMs: number;
  #excusedUntilMs: number;
  #gatherEndsMs = Infinity;
  readonly #reads: { round: number; index: number; done: (index: number) => void }[] = [];

  constructor(replica: Replica) {
    this.#replica = replica;
    this.replication = new Replication(replica, this);
    this.succession = new Succession(replica, this.replication);
    this.#reconfiguration = new Reconfiguration(replica, this.replication);
    this.#gathering = new Gathering(replica);
    this.#recovering = replica.hard.recovery === RecoveryPart.Survivor;
    this.#heartbeatDueMs = replica.nowMs + replica.settings.heartbeatIntervalMs;
    this.#excusedUntilMs = replica.nowMs + this.#expiryMs;
    // A survivor's append overwrites its receiver, so none may go to a server that the new list leaves out.
    if (!this.#recovering) this.replication.trackMembers(replica.log.lastIndex + 1);

    if (this.#recovering) {
      this.#readyIndex = this.#appendMembership(EntryKind.Recovery, { members: replica.configured });
    } else if (replica.hard.standing <= Standing.Founding) {
      this.#found();
    } else {
      this.#readyIndex = this.#append(EntryKind.TermStart, NO_PAYLOAD, 1);
    }
  }

  get recovering(): boolean {
    return this.#recovering;
  }

  get isReady(): boolean {
    return !this.#recovering && this.#replica.ledger.commitIndex >= this.#readyIndex;
  }

  /** Whether the application's state holds all that earlier leaders committed. */
  get hasApplied(): boolean {
    return this.isReady && this.#replica.appliedIndex >= this.#readyIndex;
  }

  get serving(): boolean {
    return this.isReady && this.#silenceMs() < this.#replica.settings.electionTimeoutMaxMs;
  }

  get deadlineMs(): number {
    return Math.min(this.#heartbeatDueMs, this.replication.noticeDueMs, this.#gatherEndsMs);
  }

  get #expiryMs(): number {
    return this.#replica.settings.leadershipExpiryMs || this.#replica.settings.electionTimeoutMaxMs;
  }

  /** The followers could not be heard while this server stood still, so their silence proves nothing yet. */
  excuse(delayMs: number): void {
    this.#excusedUntilMs = Math.max(this.#excusedUntilMs, this.#replica.nowMs + delayMs);
  }

  /** Returns false if the quorum is lost. */
  tick(): boolean {
    const { nowMs, settings } = this.#replica;
    if (nowMs < this.#heartbeatDueMs) return true;
    this.#heartbeatDueMs = nowMs + settings.heartbeatIntervalMs;
    this.replication.heartbeat();
    return this.#recovering || nowMs < this.#excusedUntilMs || this.#silenceMs() < this.#expiryMs;
  }

  propose(from: ServerId, proposals: Proposals): void {
    const peer = this.replication.peers.get(from);
    if ((!peer && from !== this.#replica.id) || this.#recovering || proposals.payloads.length === 0) return;
    this.proposals.push(proposals);
    this.#gathering.onProposal(from, proposals.hasRegulars);
    if (peer) peer.hasQueuedProposals = true;
  }

  /** ReadIndex. `done` gets the commit index of now, once a quorum has followed this leader later than now. */
  read(from: ServerId, done: (index: number) => void): void {
    if (!this.isReady || this.#reads.length >= MAX_WAITING_READS) return;
    const index = this.#replica.ledger.commitIndex;
    this.#reads.push({ round: this.replication.beginRound(), index, done });
    const peer = this.replication.peers.get(from);
    if (peer) peer.awaitedIndex = Math.max(peer.awaitedIndex, index);
  }

  flush(): void {
    const wasReady = this.isReady;
    this.#commit();
    if (this.#recovering) this.#awaitMajority();
    // Followers serve only once they have been told that their leader does.
    if (this.isReady && !wasReady) this.replication.beginRound();
    this.succession.flush();
    // The target comes from the application, and may be long out of date while it replays the log.
    if (this.hasApplied && !this.succession.isUnderWay) this.#reconfigure();
    this.#appendProposals();
    this.#releaseReads();
    this.replication.flush();
  }

  #silenceMs(): number {
    const { nowMs } = this.#replica;
    return nowMs - this.replication.quorum(nowMs, (peer) => peer.heardAtMs);
  }

  /** Always under a new identity: if an earlier founding did get data somewhere, this one cannot overwrite it. */
  #found(): void {
    const replica = this.#replica;
    const lineage = { ...replica.hard.lineage, cluster: replica.drawId() };
    replica.ledger.update({ lineage, standing: Standing.Founding, followedMembers: replica.members });
    this.#appendMembership(EntryKind.Founding, { members: replica.members });
  }

  #commit(): void {
    const { ledger, log, hard, logger } = this.#replica;
    // The survivor's log is the truth, and nobody else can lead its epoch yet.
    const index = this.#recovering ? ledger.syncedIndex : this.#quorumIndex();
    if (index <= ledger.commitIndex || log.termAt(index) !== hard.term) return;
    ledger.commitTo(index);
    this.replication.onCommit(index);
    this.#gathering.onCommit(index);
    if (hard.standing !== Standing.Founding) return;
    logger.info(`Founded ${describeLineage(hard.lineage)}`);
    ledger.update({ standing: Standing.Settled });
    this.#readyIndex = this.#append(EntryKind.TermStart, NO_PAYLOAD, 1);
  }

  #quorumIndex(): number {
    return this.replication.quorum(this.#replica.ledger.syncedIndex, (peer) => peer.matchIndex);
  }

  #awaitMajority(): void {
    const replica = this.#replica;
    const { ledger, members } = replica;
    if (replica.hard.recovery !== RecoveryPart.Survivor) return;
    if (Math.min(this.#quorumIndex(), ledger.commitIndex) >= this.#readyIndex) {
      ledger.update({ recovery: RecoveryPart.None });
      // Joiners may stand once they hear of the end. By then a restart must not make this server appoint itself.
      ledger.afterSync(() => {
        this.#recovering = false;
        this.excuse(this.#expiryMs);
        this.replication.beginRound();
        replica.logger.info("Force recovery has finished: a majority of the new members holds the data");
      });
      return;
    }
    const voters = members.filter((member) => member.voter);
    const missing = voters.filter(({ id }) => {
      const peer = this.replication.peers.get(id);
      return peer !== undefined && (peer.amnesic || peer.matchIndex < this.#readyIndex);
    });
    const needed = (voters.length >> 1) + 1 - (voters.length - missing.length);
    if (needed <= 0) return;
    const message = `Force recovery is waiting for ${needed} more of these servers to join: ${describeMembers(missing)}`;
    replica.warnSeldom(`recovery ${needed}`, message);
  }

  #reconfigure(): void {
    const next = this.#reconfiguration.next();
    if (next === "handOver") this.succession.beginUnlessJustFailed();
    else if (next) this.#appendMembership(EntryKind.Membership, next);
  }

  /** What arrives while the last entry is being synced and committed shares the next. */
  #appendProposals(): void {
    const { ledger, log, hard, settings, appliedIndex, nowMs } = this.#replica;
    this.#gatherEndsMs = Infinity;
    if (this.succession.isUnderWay || ledger.isWriting || this.proposals.isEmpty) return;
    const gatherEndsMs = this.#gathering.holdUntilMs(this.proposals.requests);
    if (nowMs < gatherEndsMs) {
      this.#gatherEndsMs = gatherEndsMs;
      return;
    }
    if (!this.isReady && (this.#recovering || hard.standing !== Standing.Used)) return;
    while (log.bytesBetween(appliedIndex, log.lastIndex) < MAX_UNAPPLIED_BYTES) {
      const batch = this.proposals.take(settings.maxAppendBytes);
      if (!batch) break;
      if (this.#replica.hard.standing !== Standing.Used) ledger.update({ standing: Standing.Used });
      const { payloads, requests } = batch;
      this.#append(EntryKind.Proposals, payloads.length === 1 ? payloads[0] : Buffer.concat(payloads), requests);
    }
    for (const peer of this.replication.peers.values()) {
      if (peer.hasQueuedProposals) peer.awaitedIndex = log.lastIndex;
      if (this.proposals.isEmpty) peer.hasQueuedProposals = false;
    }
  }

  #releaseReads(): void {
    if (this.#reads.length === 0) return;
    const confirmed = this.replication.confirmedRound();
    const firstWaiting = this.#reads.findIndex((read) => read.round > confirmed);
    for (const { index, done } of this.#reads.splice(0, firstWaiting < 0 ? Infinity : firstWaiting)) done(index);
  }

  #appendMembership(kind: EntryKind, membership: Membership): number {
    const { hard, logger } = this.#replica;
    const index = this.#append(kind, membershipEntryFormat.encode({ lineage: hard.lineage, membership }), 1);
    this.replication.trackMembers(index);
    logger.info(`The members from index ${index} on are ${describeMembers(membership.members)}`);
    return index;
  }

  #append(kind: EntryKind, payload: Buffer, requests: number): number {
    const { ledger, log, hard, runtime } = this.#replica;
    const index = log.lastIndex + 1;
    const timeMs = Math.max(0, Math.floor(runtime.wallMs()));
    ledger.append({ index, term: hard.term, kind, timeMs, requests, payload });
    this.#gathering.onAppend(index);
    return index;
  }
}
