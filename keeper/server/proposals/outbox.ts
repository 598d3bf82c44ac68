import type { Runtime, Timer } from "../../../raft/ports.js";
import { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";
import type { Request } from "../connections/request.js";
import type { ReplicaSettings } from "../settings.js";
import { CommandKind, type SessionClaim, beginCommand, writeClaim, writeSessionGeneration } from "./commands.js";
import { type Habit, Regulars } from "./regulars.js";

/** A batch of this many writes waits for nobody. */
const ENOUGH_WRITES = 32;

export interface OutboxHost {
  readonly runtime: Runtime;
  readonly settings: ReplicaSettings;
  propose(payload: Buffer, requests: number, hasRegulars: boolean): void;
}

export interface Waiter {
  proceed(): void;
}

/** Gathers the commands of one turn into one proposal, and bounds the writes that are under way. */
export class Outbox {
  readonly #host: OutboxHost;
  readonly #batch = new Writer();
  #batchRequests = 0;
  #batchHasRegulars = false;
  #flushScheduled = false;
  readonly #regulars = new Regulars();
  #holdTimer: Timer | undefined;
  /** Consecutive writes of one session share a command. */
  #runSession: Session | undefined;
  #runFrame = 0;
  #runNextSequence = 0;

  #heldWrites = 0;
  #heldBytes = 0;
  #waiters = new Set<Waiter>();

  constructor(host: OutboxHost) {
    this.#host = host;
  }

  /** Takes a place for a write until `release`. If there is none, `waiter` is told when to try again. */
  reserve(request: Request, waiter: Waiter): boolean {
    const { maxQueuedWrites, maxQueuedWriteBytes } = this.#host.settings;
    if (this.#heldWrites >= maxQueuedWrites || this.#heldBytes >= maxQueuedWriteBytes) {
      this.#waiters.add(waiter);
      return false;
    }
    this.#heldWrites++;
    this.#heldBytes += request.end - request.start;
    return true;
  }

  release(request: Request): void {
    this.#heldWrites--;
    this.#heldBytes -= request.end - request.start;
    if (this.#waiters.size > 0) this.#scheduleFlush();
  }

  /** A connection has had the answer to its last write. */
  onAnswered(habit: Habit, request: Request): void {
    this.#regulars.onAnswered(habit, request.receivedAtMs, this.#host.runtime.monotonicMs());
  }

  /** A connection is about to send a write for the first time. */
  onWrite(habit: Habit, request: Request): void {
    if (this.#regulars.onWrite(habit, request.receivedAtMs)) this.#batchHasRegulars = true;
  }

  sendWrite(session: Session, request: Request): void {
    const batch = this.#batch;
    if (session !== this.#runSession || request.ticket !== this.#runNextSequence) {
      this.endRun();
      this.#runSession = session;
      this.#runFrame = beginCommand(batch, CommandKind.Writes);
      writeSessionGeneration(batch, session).int(request.ticket);
    }
    this.#runNextSequence = request.ticket + 1;
    batch.int(4 + request.end - request.start).int(request.opcode);
    batch.raw(request.bytes, request.start, request.end);
    this.#added();
  }

  sendClaim(claim: SessionClaim): void {
    this.endRun();
    writeClaim(this.#batch, claim);
    this.#added();
  }

  /** Also needed when a session changes its generation, since a run states that only once. */
  endRun(): void {
    if (this.#runSession !== undefined) this.#batch.endFrame(this.#runFrame);
    this.#runSession = undefined;
  }

  #added(): void {
    const { maxBatchWrites, maxBatchBytes } = this.#host.settings;
    this.#batchRequests++;
    if (this.#batchRequests >= maxBatchWrites || this.#batch.length >= maxBatchBytes) this.#propose();
    else this.#scheduleFlush();
  }

  #scheduleFlush(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.#host.runtime.endOfTurn(this.#flush);
  }

  readonly #flush = (): void => {
    if (this.#waiters.size > 0) this.#wakeWaiters();
    this.#flushScheduled = false;
    if (this.#batchRequests === 0) return;
    const nowMs = this.#host.runtime.monotonicMs();
    const holdMs = this.#regulars.waitMs(nowMs);
    if (holdMs === 0 || this.#batchRequests >= ENOUGH_WRITES) this.#propose();
    else if (this.#holdTimer === undefined) this.#holdUntil(nowMs + holdMs);
  };

  /** Node's timers can fire up to a millisecond early, which must not count against the regulars. */
  #holdUntil(endMs: number): void {
    const { runtime } = this.#host;
    const nowMs = runtime.monotonicMs();
    if (nowMs < endMs) {
      this.#holdTimer = runtime.after(endMs - nowMs, () => this.#holdUntil(endMs));
    } else {
      this.#regulars.giveUp(nowMs);
      this.#propose();
    }
  }

  /** The first in line goes to the back once it has had its turn, so that no connection starves the others. */
  #wakeWaiters(): void {
    for (const waiter of this.#waiters) {
      this.#waiters.delete(waiter);
      waiter.proceed();
      if (this.#waiters.has(waiter)) return;
    }
  }

  #propose(): void {
    this.endRun();
    const requests = this.#batchRequests;
    const hasRegulars = this.#batchHasRegulars;
    this.#batchRequests = 0;
    this.#batchHasRegulars = false;
    this.#holdTimer?.cancel();
    this.#holdTimer = undefined;
    this.#host.propose(this.#batch.take(), requests, hasRegulars);
  }
}
