import { Core } from "../core/core.js";
import { sameHistory } from "../core/history.js";
import type { Input } from "../core/io.js";
import { findMember, mayLead } from "../core/membership.js";
import type { Message } from "../core/messages.js";
import type { PeerAddress, Timer } from "../ports.js";
import type { Member, Raft, RaftStatus, ServerId } from "../types.js";
import { Applier } from "./applier.js";
import { Committed } from "./committed.js";
import { Confirmations } from "./confirmations.js";
import { CopyPacer } from "./copy-pacer.js";
import { coreOptions } from "./core-options.js";
import { DiskWatch } from "./disk-watch.js";
import { ElectionTimer } from "./election-timer.js";
import { type Host, messageOf, type RaftOptions } from "./host.js";
import type { Loaded } from "./load.js";
import { LogAccess } from "./log-access.js";
import { Network } from "./network.js";
import { Notices } from "./notices.js";
import { forceRecovery, handOver, raiseVersion, refuseRecovery } from "./operations.js";
import { Proposals } from "./proposals.js";
import { SnapshotReceiver } from "./snapshot-receiver.js";
import { SnapshotSender } from "./snapshot-sender.js";
import { Snapshots } from "./snapshots.js";
import { StatusReporter } from "./status.js";
import { Trimmer } from "./trimmer.js";

/** Runs the core on the ports. Inputs are stepped as they come; once a turn, `#flush` drains the core and acts. */
export class Driver implements Raft {
  readonly committed: Committed;
  readonly #host: Host;
  readonly #core: Core;
  readonly #notices: Notices;
  readonly #network: Network;
  readonly #pacer: CopyPacer;
  readonly #logAccess: LogAccess;
  readonly #diskWatch: DiskWatch;
  readonly #electionTimer: ElectionTimer;
  readonly #proposals: Proposals;
  readonly #applier: Applier;
  readonly #confirmations: Confirmations;
  readonly #snapshots: Snapshots;
  readonly #sender: SnapshotSender;
  readonly #receiver: SnapshotReceiver;
  readonly #reporter: StatusReporter;
  readonly #recoversAtStart: boolean;
  /** True from the start, so that nothing is flushed before `start` has ended. */
  #flushIsDue = true;
  /** The last flush left its applying to this one. */
  #gaveWay = false;
  #timer: (Timer & { readonly dueMs: number }) | undefined;
  /** A leader's next heartbeat. */
  #tickDueMs: number | undefined;
  #isStopped = false;
  #hasFailed = false;
  #stopping: Promise<void> | undefined;
  #recovery: Promise<void> | undefined;

  constructor(options: RaftOptions, loaded: Loaded) {
    const core = new Core(coreOptions(options), loaded);
    const wake = (): void => this.#wake();
    const host: Host = {
      ...options,
      core,
      node: core.node,
      step: (input) => this.#step(input),
      isStopped: () => this.#isStopped,
      wake,
      spawn: (work) => void work.then(wake, (error: unknown) => this.#fail(error)),
      warnSeldom: (topic, text) => this.#notices.log({ level: "warn", text, topic }),
    };
    this.#host = host;
    this.#core = core;
    this.#notices = new Notices(options.logger, options.runtime);
    this.#network = new Network(host);
    this.#pacer = new CopyPacer(host);
    this.#logAccess = new LogAccess(host, (keepCopy) => this.#snapshots.dropAll(keepCopy));
    this.#diskWatch = new DiskWatch(host, this.#logAccess);
    this.#electionTimer = new ElectionTimer(host);
    this.#proposals = new Proposals(host);
    this.#applier = new Applier(host, this.#logAccess);
    this.committed = new Committed(host, this.#logAccess);
    this.#snapshots = new Snapshots(host, this.#applier, new Trimmer(host, this.committed), loaded.snapshot);
    this.#confirmations = new Confirmations(host);
    this.#sender = new SnapshotSender(host, this.#snapshots);
    this.#receiver = new SnapshotReceiver(host, this.#snapshots);
    this.#reporter = new StatusReporter(host, this.#diskWatch);
    const isSurvivor =
      this.#reporter.describe(this.#snapshots).recovering && core.node.isSeatedIn(core.node.membership);
    this.#recoversAtStart = options.forceRecovery && !isSurvivor;
  }

  async start(): Promise<void> {
    const { node, transport, runtime, logger } = this.#host;
    if (this.#recoversAtStart) refuseRecovery(this.#core.unfitnessToRecover);
    await transport.start({
      onMessage: (from, bytes, replyAddress) => this.#guarded(() => this.#receive(from, bytes, replyAddress)),
      onConnected: (peer) => {
        this.#step({ kind: "connected", peer });
        this.#electionTimer.onConnected();
        if (peer === node.leaderId) this.#reporter.onNewStreamToLeader();
      },
      onDisconnected: (peer) => this.#step({ kind: "disconnected", peer }),
    });
    runtime.endOfTurn(this.#flushNow);
    if (this.#recoversAtStart) this.forceRecovery().catch((error: unknown) => logger.error(messageOf(error)));
  }

  status(): RaftStatus {
    return this.#reporter.describe(this.#snapshots);
  }

  propose(payload: Buffer, requests: number): void {
    this.#proposals.add([payload], requests);
    this.#wake();
  }

  proposeAsLeader(payload: Buffer): void {
    if (this.#core.leader) this.propose(payload, 1);
  }

  confirm(note: Buffer, done: (answer: Buffer) => void, answered?: (answer: Buffer) => void): void {
    this.#guarded(() => this.#confirmations.add(note, done, answered));
  }

  setConfiguredMembers(members: readonly Member[]): void {
    this.#step({ kind: "configured", members });
  }

  setTargetMembers(members: readonly Member[] | undefined): void {
    this.#step({ kind: "target", members });
  }

  requestSnapshot(): number | undefined {
    this.#wake();
    return this.#isStopped ? undefined : this.#snapshots.requestNow();
  }

  requestLeadership(): boolean {
    const { id, leaderId, members } = this.#core.node;
    if (leaderId === id) return true;
    if (leaderId === undefined || !mayLead(findMember(members, id))) return false;
    this.#step({ kind: "requestLeadership" });
    return true;
  }

  yieldLeadership(to?: ServerId): void {
    this.#step({ kind: "yieldLeadership", to });
  }

  forceRecovery(): Promise<void> {
    this.#recovery ??= forceRecovery(this.#host, this.#receiver).finally(() => (this.#recovery = undefined));
    return this.#recovery;
  }

  raiseVersion(): Promise<void> {
    return raiseVersion(this.#host);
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

  #step(input: Input): void {
    // An entry that the application has taken must be counted even if that stopped Raft, or an exit snapshot would lie.
    if (this.#isStopped && input.kind !== "applied") return;
    try {
      this.#core.step(input);
    } catch (error) {
      this.#fail(error);
    }
    if (input.kind !== "applied") this.#wake();
  }

  #guarded(action: () => void): void {
    if (this.#isStopped) return;
    try {
      action();
    } catch (error) {
      this.#fail(error);
    }
    this.#wake();
  }

  #receive(from: ServerId, bytes: Buffer, replyAddress: PeerAddress | undefined): void {
    const envelope = this.#network.open(from, bytes, replyAddress);
    if (!envelope) return;
    const { sender } = envelope;
    const isOwn = (): boolean => sameHistory(this.#core.node.hard.history, sender.history);
    // With only a seed, it would join the sender's history and keep its snapshots. The sender tries again.
    if (this.#snapshots.isInstalling && this.#core.node.log.holdsOnlySeed && !isOwn()) return;
    const claimsListedAddress = this.#network.isListedAt(from, replyAddress);
    for (const message of envelope.messages) {
      if (message.kind === "voteRequest" && isOwn() && !this.#electionTimer.admits(from, message)) continue;
      this.#step({ kind: "message", from, sender, message, claimsListedAddress });
      if (isOwn() && !this.#isStopped) this.#onMessage(from, message);
    }
  }

  #onMessage(from: ServerId, message: Message): void {
    switch (message.kind) {
      case "forward":
        return this.#proposals.onForward(from, message);
      case "confirm":
        return this.#confirmations.onConfirm(from, message);
      case "confirmReply":
        return this.#confirmations.onReply(message);
      case "snapshotChunk":
        return this.#receiver.onChunk(from, message);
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
    if (this.#isStopped) return;
    try {
      this.#flush(this.#host.runtime.monotonicMs());
    } catch (error) {
      this.#fail(error);
    }
  };

  #flush(nowMs: number): void {
    const core = this.#core;
    this.#diskWatch.flush(nowMs);
    this.#confirmations.flush();
    this.#proposals.flush();
    this.#sender.flush();
    this.#receiver.flush();
    if (this.#isStopped) return;
    // What is stepped from here on needs another drain.
    this.#flushIsDue = false;
    const output = core.drain();
    const { write } = output;
    this.#network.flush(output, this.#pacer);
    if (write) this.#pacer.add(write.write.entries, () => this.#logAccess.begin(write));
    this.#pacer.flush();
    for (const request of output.backlog) this.#logAccess.readBacklog(request);
    for (const { id, index } of output.reads) this.#confirmations.onRead(id, index);
    for (const event of output.events) this.#electionTimer.onEvent(event);
    for (const notice of output.notices) this.#notices.log(notice);
    // The transport sends only once this turn has ended. So a leader applies a turn later, and its followers start sooner.
    const hasWork = output.applicableIndex > core.node.log.appliedIndex;
    this.#gaveWay = hasWork && output.parcels.length > 0 && core.leader !== undefined && !this.#gaveWay;
    if (this.#gaveWay) return this.#wake();

    const wasReady = core.leader?.hasApplied;
    const hasApplied = this.#applier.flush(output.applicableIndex);
    this.#confirmations.release();
    if (this.#isStopped) return;
    this.#snapshots.flush();
    if (this.#reporter.flush(nowMs)) {
      this.#confirmations.askAgain();
      this.#host.application.onLeaderReachable();
      this.#wake();
    }
    const hasMoreToSend = !this.#proposals.isEmpty && (hasApplied || !core.leader);
    if (hasMoreToSend || core.leader?.hasApplied !== wasReady) this.#wake();
    this.#armTimer(nowMs);
  }

  /** A timer that is too early is left to run: most deadlines move on with every message. */
  #armTimer(nowMs: number): void {
    const { runtime, settings } = this.#host;
    this.#tickDueMs = this.#core.leader ? (this.#tickDueMs ?? nowMs + settings.heartbeatIntervalMs) : undefined;
    const { hungAtMs } = this.#diskWatch;
    const dueMs = Math.min(this.#tickDueMs ?? this.#electionTimer.deadlineMs, hungAtMs > nowMs ? hungAtMs : Infinity);
    if (this.#isStopped || dueMs >= (this.#timer?.dueMs ?? Infinity)) return;
    this.#timer?.cancel();
    const armedAtMs = runtime.monotonicMs();
    const delayMs = Math.max(0, Math.ceil(dueMs - armedAtMs));
    const timer = runtime.after(delayMs, () => this.#guarded(() => this.#onTimer(armedAtMs + delayMs)));
    this.#timer = { dueMs, cancel: () => timer.cancel() };
  }

  #onTimer(expectedMs: number): void {
    const { runtime, settings } = this.#host;
    const nowMs = runtime.monotonicMs();
    this.#timer = undefined;
    if (this.#core.leader) {
      if (nowMs < (this.#tickDueMs ?? Infinity)) return;
      this.#tickDueMs = nowMs + settings.heartbeatIntervalMs;
      this.#step({ kind: "tick" });
    } else if (!this.#flushIsDue) {
      // With input still to drain, the deadline may be about to move. The flush arms the timer again.
      this.#electionTimer.onTimer(nowMs - expectedMs, !this.#snapshots.isInstalling);
    }
  }
}
