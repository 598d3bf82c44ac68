import { Core } from "../core/core.js";
import { RecoveryPart } from "../core/hard-state.js";
import { findMember, mayLead } from "../core/membership.js";
import type { DriverMessage } from "../core/messages.js";
import { noteFollowedEdit, noteNewEdit } from "../core/reconfiguration.js";
import { unfitToRecover } from "../core/recovery.js";
import type { Timer } from "../ports.js";
import type { Member, Raft, RaftStatus, ServerId } from "../types.js";
import { Applier } from "./applier.js";
import { Confirmations } from "./confirmations.js";
import { type Host, messageOf, type RaftOptions } from "./host.js";
import type { Loaded } from "./load.js";
import { LogAccess } from "./log-access.js";
import { Network } from "./network.js";
import { forceRecovery, handOver, refuseRecovery } from "./operations.js";
import { SnapshotReceiver } from "./snapshot-receiver.js";
import { SnapshotSender } from "./snapshot-sender.js";
import { Snapshots } from "./snapshots.js";
import { StatusReporter } from "./status.js";

/** A leader whose disk has hung for this many upper election timeouts lets another server lead. */
const HUNG_DISK_TIMEOUTS = 2;

/** Runs the core on the ports. Inputs only change state; once a turn, `#flush` writes, sends and applies. */
export class Driver implements Raft {
  readonly #host: Host;
  readonly #core: Core;
  readonly #network: Network;
  readonly #logAccess: LogAccess;
  readonly #applier: Applier;
  readonly #confirmations: Confirmations;
  readonly #snapshots: Snapshots;
  readonly #sender: SnapshotSender;
  readonly #receiver: SnapshotReceiver;
  readonly #reporter: StatusReporter;
  /** True from the start, so that nothing is flushed before `start` has ended. */
  #flushIsDue = true;
  /** The last flush left its own work to this one. */
  #gaveWay = false;
  #timer: (Timer & { readonly dueMs: number }) | undefined;
  #isStopped = false;
  #hasFailed = false;
  #stopping: Promise<void> | undefined;
  #recovery: Promise<void> | undefined;

  constructor(options: RaftOptions, loaded: Loaded) {
    const core = new Core(options, loaded);
    const wake = (): void => this.#wake();
    const host: Host = {
      ...options,
      core,
      replica: core.replica,
      isStopped: () => this.#isStopped,
      wake,
      spawn: (work) => void work.then(wake, (error: unknown) => this.#fail(error)),
    };
    this.#host = host;
    this.#core = core;
    this.#network = new Network(host);
    this.#logAccess = new LogAccess(host, () => this.#snapshots.dropAll());
    this.#applier = new Applier(host, this.#logAccess);
    this.#snapshots = new Snapshots(host, this.#applier, loaded.snapshot);
    this.#confirmations = new Confirmations(host);
    this.#sender = new SnapshotSender(host, this.#snapshots);
    this.#receiver = new SnapshotReceiver(host, this.#snapshots);
    this.#reporter = new StatusReporter(host);
  }

  async start(): Promise<void> {
    const { replica, transport, runtime, logger } = this.#host;
    const recovers = this.#host.forceRecovery && replica.hard.recovery !== RecoveryPart.Survivor;
    if (recovers) refuseRecovery(unfitToRecover(replica));
    await transport.start({
      onMessage: (from, bytes, replyAddress) =>
        this.#input(() => {
          for (const message of this.#network.receive(from, bytes, replyAddress)) this.#onMessage(from, message);
        }),
      onConnected: (peer) =>
        this.#input(() => {
          this.#core.onConnected(peer);
          if (peer === replica.leaderId) this.#reporter.onNewStreamToLeader();
        }),
      onDisconnected: (peer) => this.#input(() => this.#core.onDisconnected(peer)),
    });
    runtime.endOfTurn(this.#flushNow);
    if (recovers) this.forceRecovery().catch((error: unknown) => logger.error(messageOf(error)));
  }

  status(): RaftStatus {
    return this.#reporter.describe(this.#snapshots);
  }

  propose(payload: Buffer, requests: number, hasRegulars = false): void {
    const { leader, follower, replica } = this.#core;
    const proposals = { requests, payloads: [payload], hasRegulars };
    if (leader) leader.propose(replica.id, proposals);
    else follower?.proposals.push(proposals);
    this.#wake();
  }

  proposeAsLeader(payload: Buffer): void {
    if (this.#core.leader) this.propose(payload, 1);
  }

  confirm(note: Buffer, done: (answer: Buffer) => void, answered?: (answer: Buffer) => void): void {
    this.#input(() => this.#confirmations.add(note, done, answered));
  }

  setConfiguredMembers(members: readonly Member[]): void {
    this.#input(() => {
      const { replica } = this.#core;
      // The file that this server started with may have been an edit too.
      noteNewEdit(replica);
      replica.configured = members;
      noteNewEdit(replica);
    });
  }

  setTargetMembers(members: readonly Member[] | undefined): void {
    this.#input(() => (this.#core.replica.target = members));
  }

  requestSnapshot(): number | undefined {
    this.#wake();
    return this.#isStopped ? undefined : this.#snapshots.requestNow();
  }

  requestLeadership(): boolean {
    const { replica } = this.#core;
    const { id, leaderId, hard, members } = replica;
    if (leaderId === id) return true;
    if (leaderId === undefined || !mayLead(findMember(members, id))) return false;
    this.#input(() => replica.send(leaderId, { kind: "leadershipRequest", term: hard.term }));
    return true;
  }

  yieldLeadership(): void {
    const { leader } = this.#core;
    if (leader?.isReady) this.#input(() => leader.succession.begin());
  }

  forceRecovery(): Promise<void> {
    this.#recovery ??= forceRecovery(this.#host, this.#receiver).finally(() => (this.#recovery = undefined));
    return this.#recovery;
  }

  handOver(): Promise<void> {
    return handOver(this.#host);
  }

  stop({ snapshot = true } = {}): Promise<void> {
    this.#stopping ??= this.#close(snapshot && this.#host.settings.snapshotOnExit && !this.#hasFailed);
    return this.#stopping;
  }

  async #close(takeSnapshot: boolean): Promise<void> {
    const { transport, log } = this.#host;
    this.#halt();
    try {
      await transport.close();
      if (takeSnapshot) await this.#logAccess.catchUpWithApplied();
      await this.#snapshots.close(takeSnapshot);
    } finally {
      await log.close();
    }
  }

  #halt(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
    this.#sender.close();
    this.#receiver.close();
  }

  #fail(error: unknown): void {
    if (this.#isStopped) return;
    this.#hasFailed = true;
    this.#halt();
    const failure = error instanceof Error ? error : new Error(String(error));
    this.#host.runtime.endOfTurn(() => this.#host.application.onFatal(failure));
  }

  #input(handle: () => void): void {
    if (this.#isStopped) return;
    try {
      handle();
    } catch (error) {
      this.#fail(error);
    }
    this.#wake();
  }

  #onMessage(from: ServerId, message: DriverMessage): void {
    switch (message.kind) {
      case "confirm":
        return this.#confirmations.onConfirm(from, message);
      case "confirmReply":
        return this.#confirmations.onReply(message);
      case "snapshotChunk":
        return this.#receiver.onChunk(message);
      case "snapshotReply":
        return this.#sender.onReply(from, message);
    }
  }

  #wake(): void {
    if (this.#flushIsDue || this.#isStopped) return;
    this.#flushIsDue = true;
    this.#host.runtime.endOfTurn(this.#flushNow);
  }

  readonly #flushNow = (): void => {
    this.#flushIsDue = false;
    if (this.#isStopped) return;
    try {
      this.#flush();
    } catch (error) {
      this.#fail(error);
    }
  };

  #flush(): void {
    const core = this.#core;
    const { replica, settings, application } = this.#host;
    if (this.#reporter.serving) noteFollowedEdit(replica);
    if (this.#logAccess.waitMs > HUNG_DISK_TIMEOUTS * settings.electionTimeoutMaxMs && core.leader?.isReady) {
      core.leader.succession.beginUnlessJustFailed();
    }
    this.#confirmations.flush();
    core.flush();
    this.#sender.flush();
    this.#receiver.flush();
    // Messages leave only with the next turn. A follower's part in a write ends later than the leader's, so they go first.
    this.#gaveWay = this.#network.flush() && core.leader !== undefined && !this.#gaveWay;
    if (this.#gaveWay) return this.#wake();

    // The disk does its work while entries are applied.
    this.#logAccess.flush();
    const applied = this.#applier.flush();
    this.#confirmations.release();
    if (this.#isStopped) return;
    this.#snapshots.flush();
    if (this.#reporter.flush()) {
      this.#confirmations.askAgain();
      application.onLeaderReachable();
      this.#wake();
    }
    const leaderCanGoOn = this.#confirmations.holdsNotes || core.leader?.proposals.isEmpty === false;
    if ((applied && leaderCanGoOn) || core.follower?.hasMoreToForward) this.#wake();
    this.#armTimer();
  }

  /** A timer that is too early is left to run: most deadlines move on with every message. */
  #armTimer(): void {
    const { runtime, replica } = this.#host;
    const { deadlineMs } = this.#core;
    if (this.#isStopped || deadlineMs >= (this.#timer?.dueMs ?? Infinity)) return;
    this.#timer?.cancel();
    const delayMs = Math.max(0, Math.ceil(deadlineMs - replica.nowMs));
    const expectedMs = replica.nowMs + delayMs;
    const timer = runtime.after(delayMs, () => {
      this.#timer = undefined;
      this.#input(() => this.#core.tick(replica.nowMs - expectedMs));
    });
    this.#timer = { dueMs: deadlineMs, cancel: () => timer.cancel() };
  }
}
