import type { Logger, Runtime, Timer } from "../../raft/ports.js";
import {
  type Application,
  type Entry,
  EntryKind,
  type Member,
  type Raft,
  type RaftStatus,
  type ServerId,
  type StateCapture,
  type StateRestore,
} from "../../raft/types.js";
import type { LocalSettings, Session, State } from "../state/contract.js";
import { createState, restoreState } from "../state/index.js";
import { Clients } from "./connections/clients.js";
import type { ClientHost, RequestMetrics } from "./connections/host.js";
import { Traffic } from "./connections/traffic.js";
import { Applier, type ApplyObserver, type ClaimOutcome, type WriteRecipient } from "./proposals/applier.js";
import { type ConfirmationHost, Confirmations } from "./proposals/confirmations.js";
import { DigestCheck } from "./proposals/digest-check.js";
import { LeaderDuties } from "./sessions/leader-duties.js";
import { type Answer, type DigestSample, decodeNote, encodeAnswer } from "./proposals/notes.js";
import { Outbox } from "./proposals/outbox.js";
import type { ReplicaSettings } from "./settings.js";

const TICK_MS = 100;
/** A tick that is later than this means that the process was not running. */
const STALL_MS = 250;
const DIGEST_INTERVAL_MS = 2000;

export interface ReplicaOptions {
  readonly settings: ReplicaSettings;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RequestMetrics;
  /** Called at each change of Raft's status, before clients notice it. */
  onStatus?(status: RaftStatus): void;
  /** Raft has stopped, and the process should. */
  onFatal(error: Error): void;
  /** The replica has closed its connections. Raft should be stopped, without a snapshot of this state. */
  onDiverged(): void;
}

/**
 * One server from its client sockets to Raft and back, free of real time, disk and network. It is handed to `startRaft`
 * as the application, and is then started with the result.
 */
export class Replica implements Application, ApplyObserver, ClientHost, ConfirmationHost {
  settings: ReplicaSettings;
  /** While set, writes that would grow the data are refused. */
  shortOfMemory = false;
  /** Replaced as a whole when a snapshot is installed. */
  state: State;
  appliedIndex = 0;
  /** Why this server has stopped serving for good, if its state differs from the others'. */
  divergence: string | undefined;

  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RequestMetrics;
  readonly traffic = new Traffic();
  readonly outbox = new Outbox(this);
  readonly confirmations = new Confirmations(this);
  readonly clients = new Clients(this);

  readonly #options: ReplicaOptions;
  readonly #applier = new Applier(this);
  readonly #digests = new DigestCheck();
  #raft: Raft | undefined;
  #duties: LeaderDuties | undefined;
  #timer: Timer | undefined;
  #lastTickMs = 0;
  #lastSampleMs = -Infinity;
  #targetMembers: readonly Member[] | undefined;
  #stopped = false;

  constructor(options: ReplicaOptions) {
    this.#options = options;
    this.settings = options.settings;
    this.runtime = options.runtime;
    this.logger = options.logger;
    this.metrics = options.metrics;
    this.state = createState(this.#localSettings(), this.#hashSeed());
  }

  get raft(): Raft {
    if (this.#raft === undefined) throw new Error("the replica has not been started");
    return this.#raft;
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
    this.#stopped = true;
    this.#timer?.cancel();
    this.#turnClientsAway();
  }

  propose(payload: Buffer, requests: number, hasRegulars: boolean): void {
    if (!this.#stopped) this.raft.propose(payload, requests, hasRegulars);
  }

  apply(entry: Entry, members: readonly Member[] | undefined): boolean {
    if (entry.kind === EntryKind.Proposals) this.#applier.apply(this.state, entry);
    else if (entry.kind === EntryKind.Recovery) this.state.jumpAhead(entry.timeMs);
    if (members !== undefined) this.state.setMembers(members, entry.timeMs);
    this.#reached(entry.index);
    return true;
  }

  capture(): StateCapture {
    return this.state.capture();
  }

  restore(): StateRestore {
    const builder = restoreState(this.#localSettings(), this.#hashSeed());
    return {
      push: (chunk) => builder.push(chunk),
      finish: (index): void => {
        const state = builder.finish();
        // The replies and watch events of the entries that the snapshot stands for can no longer be given.
        this.clients.closeAll();
        this.state = state;
        this.#reached(index);
      },
    };
  }

  recipientOf(session: Session): WriteRecipient | undefined {
    return this.clients.recipientOf(session);
  }

  onClaimApplied(token: string, outcome: ClaimOutcome): void {
    if (typeof outcome === "object") this.#duties?.onAttached(outcome, this.runtime.monotonicMs());
    this.clients.onClaimApplied(token, outcome);
  }

  onSessionEnded(session: Session): void {
    this.#duties?.onEnded(session);
    this.clients.onSessionEnded(session);
  }

  answerNote(from: ServerId, bytes: Buffer): Buffer {
    const { sample, sessions } = decodeNote(bytes);
    const duties = this.#currentDuties();
    const nowMs = this.runtime.monotonicMs();
    const doomedPositions: number[] = [];
    sessions.forEach(({ idHigh, idLow }, position) => {
      const session = this.state.session(idHigh, idLow);
      if (session === undefined || !duties?.keepAlive(session, nowMs)) doomedPositions.push(position);
    });
    return encodeAnswer({ diverged: sample !== undefined && this.#hasDiverged(from, sample), doomedPositions });
  }

  takeDigestSample(): DigestSample | undefined {
    const nowMs = this.runtime.monotonicMs();
    if (!this.settings.compareDigests || this.#duties || nowMs - this.#lastSampleMs < DIGEST_INTERVAL_MS) return;
    if (this.clients.unavailableSinceMs !== Infinity && !this.raft.status().serving) return;
    this.#lastSampleMs = nowMs;
    return { index: this.appliedIndex, digest: this.state.digest };
  }

  onAnswer(answer: Answer): void {
    if (answer.diverged) this.#diverge();
  }

  onStatusChange(): void {
    if (this.#stopped) return;
    const status = this.raft.status();
    const { id, members, serving, recovering, role } = status;
    this.#currentDuties();
    this.#options.onStatus?.(status);
    if (recovering || (serving && role !== "leader" && !this.settings.autoForwarding)) this.#turnClientsAway();
    else if (serving) this.clients.unavailableSinceMs = Infinity;
    // No election will help a removed server. Its connections go at the next tick, after the replies that are due.
    else if (!members.some((member) => member.id === id)) this.clients.unavailableSinceMs = -Infinity;
    else this.clients.unavailableSinceMs = Math.min(this.clients.unavailableSinceMs, this.runtime.monotonicMs());
  }

  onLeaderReachable(): void {
    this.clients.resendAll();
  }

  onFatal(error: Error): void {
    this.stop();
    this.#options.onFatal(error);
  }

  readonly #tick = (): void => {
    const nowMs = this.runtime.monotonicMs();
    const elapsedMs = nowMs - this.#lastTickMs;
    const isServing = this.clients.unavailableSinceMs === Infinity;
    this.#lastTickMs = nowMs;
    this.#timer = this.runtime.after(TICK_MS, this.#tick);
    if (!isServing) this.#duties?.forgive(elapsedMs);
    else if (elapsedMs - TICK_MS > STALL_MS) this.#duties?.forgive(elapsedMs - TICK_MS);
    this.clients.tick(nowMs);
    this.confirmations.startIfNeeded();
    if (isServing) this.#duties?.tick(nowMs, this.runtime.wallMs());
  };

  #currentDuties(): LeaderDuties | undefined {
    const { role, term } = this.raft.status();
    if (role !== "leader") this.#duties = undefined;
    else if (this.#duties?.term !== term) {
      this.#duties = new LeaderDuties(this, term);
      this.#digests.forgetDisputes();
    }
    return this.#duties;
  }

  #reached(index: number): void {
    this.appliedIndex = index;
    this.#digests.record(index, this.state.digest);
    this.#passOnTargetMembers();
  }

  /** At once, or Raft could go on with a change that a later request or a force recovery has called off. */
  #passOnTargetMembers(): void {
    if (this.#raft === undefined || this.state.targetMembers === this.#targetMembers) return;
    this.#targetMembers = this.state.targetMembers;
    this.#raft.setTargetMembers(this.#targetMembers);
  }

  #hasDiverged(from: ServerId, sample: DigestSample): boolean {
    const verdict = this.#digests.judge(from, sample, this.raft.status().members);
    if (verdict === "leader diverged") this.runtime.endOfTurn(() => this.#diverge());
    if (verdict !== "sender diverged") return false;
    this.logger.error(`The state of server ${from} has diverged from that of the cluster at log index ${sample.index}`);
    return true;
  }

  #diverge(): void {
    if (this.#stopped) return;
    this.divergence = `its state has diverged from that of the other servers, by log index ${this.appliedIndex}`;
    this.logger.error(
      `This server has stopped serving: ${this.divergence}. Stop it, move its log and snapshot folders away and ` +
        "start it again; it will then copy the state from the leader.",
    );
    this.stop();
    this.#options.onDiverged();
  }

  #turnClientsAway(): void {
    this.clients.unavailableSinceMs = -Infinity;
    this.clients.closeAll();
  }

  #localSettings(): LocalSettings {
    const { featureFlags, availabilityZone, maxQueuedReplyBytes } = this.settings;
    return { featureFlags, availabilityZone, maxReplyBytes: maxQueuedReplyBytes };
  }

  #hashSeed(): number {
    return this.runtime.randomBytes(4).readInt32BE();
  }
}
