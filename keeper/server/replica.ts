import { SEED_INDEX } from "../../raft/offline.js";
import type { Logger, Runtime, Timer } from "../../raft/ports.js";
import type {
  Application,
  Entry,
  Member,
  Raft,
  RaftStatus,
  ServerId,
  StateCapture,
  StateRestore,
} from "../../raft/types.js";
import type { ReplicaSettings } from "../config/replica-settings.js";
import type { LocalSettings, State } from "../state/contract.js";
import { type Allowances, UNLIMITED } from "./budgets/allowances.js";
import { Budgets } from "./budgets/budgets.js";
import { Clients } from "./connections/clients.js";
import type { ClientHost, RequestMetrics } from "./connections/host.js";
import { Traffic } from "./connections/traffic.js";
import type { Auditor } from "./proposals/auditor.js";
import { Confirmations } from "./proposals/confirmations.js";
import { DivergenceWatch } from "./proposals/divergence.js";
import { decodeNote, encodeAnswer } from "./proposals/notes.js";
import { Outbox } from "./proposals/outbox.js";
import { QuotaWatch } from "./proposals/quota-watch.js";
import { StateMachine, type StateObserver } from "./proposals/state-machine.js";
import { Leadership } from "./sessions/leadership.js";
import { ReadScheduler } from "./sessions/read-scheduler.js";

const TICK_MS = 100;

export interface ReplicaOptions {
  readonly settings: ReplicaSettings;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RequestMetrics;
  readonly auditor?: Auditor;
  /** Called at each change of Raft's status, before clients notice it. */
  onStatus?(status: RaftStatus): void;
  /** Raft has stopped, and the process should. */
  onFatal(error: Error): void;
  /** The replica has closed its connections. Raft should be stopped, without a snapshot of this state. */
  onDiverged(): void;
}

/**
 * Wires connections, sessions and proposals to each other and to Raft. It uses no real time, disk or network, so the
 * simulator runs it too. Pass it to `startRaft` as the application, and then `start` it with the result.
 */
export class Replica implements Application, ClientHost {
  settings: ReplicaSettings;
  /** While set, writes that would grow the data are refused. */
  shortOfMemory = false;
  /** As of the last change of Raft's status, which is too dear to ask for at every write. */
  clusterVersion = 1;
  allowances: Allowances = UNLIMITED;
  stopped = false;

  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RequestMetrics;
  readonly auditor: Auditor | undefined;
  readonly budgets: Budgets;
  readonly traffic = new Traffic();
  /** By log index, for the newest snapshot and the one being written. */
  readonly snapshotZxids = new Map<number, number>();
  readonly reads = new ReadScheduler(this);
  readonly clients = new Clients(this);
  readonly quotas = new QuotaWatch(this);
  readonly outbox = new Outbox(this);
  readonly confirmations = new Confirmations(this, {
    takeSample: () => (this.#leadership.isLeader ? undefined : this.#divergence.takeSample()),
    onDiverged: () => this.#divergence.declareDiverged(),
  });

  readonly #options: ReplicaOptions;
  readonly #machine: StateMachine;
  readonly #leadership: Leadership = new Leadership(this, () => this.#divergence.onElected());
  readonly #divergence: DivergenceWatch = new DivergenceWatch(this, () => {
    this.stop();
    this.#options.onDiverged();
  });
  #raft: Raft | undefined;
  #timer: Timer | undefined;
  #lastTickMs = 0;
  #targetMembers: readonly Member[] | undefined;

  constructor(options: ReplicaOptions) {
    this.#options = options;
    this.settings = options.settings;
    this.runtime = options.runtime;
    this.logger = options.logger;
    this.metrics = options.metrics;
    this.auditor = options.auditor;
    this.budgets = new Budgets(this);
    this.#machine = new StateMachine(this, this.#stateObserver());
  }

  get raft(): Raft {
    if (this.#raft === undefined) throw new Error("the replica has not been started");
    return this.#raft;
  }

  get state(): State {
    return this.#machine.state;
  }

  get appliedIndex(): number {
    return this.#machine.appliedIndex;
  }

  get appliedDigest(): number {
    return this.#machine.appliedDigest;
  }

  /** Why this server has stopped serving for good, if its state differs from the others'. */
  get divergence(): string | undefined {
    return this.#divergence.reason;
  }

  start(raft: Raft): void {
    this.#raft = raft;
    this.#lastTickMs = this.runtime.monotonicMs();
    this.#timer = this.runtime.after(TICK_MS, this.#tick);
    this.clients.unavailableSinceMs = this.#lastTickMs;
    this.#passOnTargetMembers();
    this.onStatusChange();
  }

  /** Closes every connection. The sessions live on, and their clients take them to other servers. */
  stop(): void {
    this.stopped = true;
    this.#timer?.cancel();
    this.clients.turnAway();
  }

  apply(entry: Entry, members: readonly Member[] | undefined): boolean {
    const isDone = this.#machine.apply(entry, members);
    if (!isDone) this.confirmations.onEntryUnfinished();
    return isDone;
  }

  capture(): StateCapture {
    const stored = this.#raft?.status().snapshotIndex;
    for (const index of this.snapshotZxids.keys()) if (index !== stored) this.snapshotZxids.delete(index);
    this.snapshotZxids.set(this.appliedIndex, this.state.zxid);
    return this.state.capture();
  }

  restore(): StateRestore {
    const restore = this.#machine.restore();
    return {
      push: (chunk) => restore.push(chunk),
      finish: (index): void => {
        restore.finish(index);
        this.snapshotZxids.clear();
        this.snapshotZxids.set(index, this.state.zxid);
      },
    };
  }

  /** Starts from the state that a takeover has built. */
  adoptSeed(finish: (local: LocalSettings) => State): void {
    this.#machine.adopt(finish, SEED_INDEX);
  }

  reset(): void {
    this.#machine.reset();
  }

  answerNote(from: ServerId, bytes: Buffer): Buffer {
    const { sample, sessions } = decodeNote(bytes);
    const doomedPositions = this.#leadership.keepAlive(sessions);
    const diverged = sample !== undefined && this.#divergence.hasDiverged(from, sample);
    return encodeAnswer({ diverged, doomedPositions });
  }

  onStatusChange(): void {
    if (this.stopped) return;
    const status = this.raft.status();
    this.clusterVersion = status.clusterVersion;
    this.#leadership.update();
    this.#options.onStatus?.(status);
    this.clients.onStatus(status);
  }

  onLeaderReachable(): void {
    this.clients.resendAll();
  }

  onFatal(error: Error): void {
    this.stop();
    this.#options.onFatal(error);
  }

  #stateObserver(): StateObserver {
    const { clients } = this;
    return {
      auditor: this.auditor,
      recipientOf: (session) => clients.recipientOf(session),
      onClaimApplied: (token, outcome): void => {
        if (typeof outcome === "object") this.#leadership.onAttached(outcome);
        clients.onClaimApplied(token, outcome);
      },
      onSessionEnded: (session): void => {
        this.#leadership.onEnded(session);
        clients.onSessionEnded(session);
      },
      beforeRestore: () => clients.closeAll(),
      onApplied: (index): void => {
        this.#divergence.onApplied(index);
        this.#passOnTargetMembers();
      },
    };
  }

  readonly #tick = (): void => {
    const nowMs = this.runtime.monotonicMs();
    const elapsedMs = nowMs - this.#lastTickMs;
    this.#lastTickMs = nowMs;
    this.#timer = this.runtime.after(TICK_MS, this.#tick);
    this.clients.tick(nowMs, Math.min(elapsedMs, 2 * TICK_MS));
    this.budgets.tick(nowMs);
    this.confirmations.startIfNeeded();
    this.#leadership.tick(nowMs, elapsedMs, elapsedMs - TICK_MS, this.clients.serving);
  };

  /** Runs after every entry. Any later, Raft could go on with a change that a request or a recovery has called off. */
  #passOnTargetMembers(): void {
    if (this.#raft === undefined || this.state.targetMembers === this.#targetMembers) return;
    this.#targetMembers = this.state.targetMembers;
    this.#raft.setTargetMembers(this.#targetMembers);
  }
}
