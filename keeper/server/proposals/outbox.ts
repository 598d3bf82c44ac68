import type { Logger, Runtime } from "../../../raft/ports.js";
import type { Raft } from "../../../raft/types.js";
import type { ReplicaSettings } from "../../config/replica-settings.js";
import { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";
import type { WriteRules } from "../../state/index.js";
import {
  CommandKind,
  type SessionClaim,
  beginCommand,
  isUsable,
  writeClaim,
  writeSessionGeneration,
} from "./commands.js";

export interface OutboxHost {
  readonly runtime: Runtime;
  readonly settings: ReplicaSettings;
  readonly logger: Logger;
  readonly raft: Raft;
  readonly clusterVersion: number;
  readonly stopped: boolean;
}

/** A client's write, whose body is `bytes[start, end)`. */
export interface Write {
  readonly opcode: number;
  /** Its sequence number in the session. */
  readonly ticket: number;
  readonly rules: WriteRules;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

export interface Waiter {
  proceed(): void;
}

/** Gathers the commands of one turn into one proposal, and bounds the writes that are under way. */
export class Outbox {
  readonly #host: OutboxHost;
  readonly #batch = new Writer();
  #batchRequests = 0;
  #flushScheduled = false;
  /** Consecutive writes of one session share a command. */
  #runSession: Session | undefined;
  #runFrame = 0;
  #runNextSequence = 0;
  #runRules: WriteRules = 0;
  #warnedOfRules = false;

  #heldWrites = 0;
  #heldBytes = 0;
  #waiters = new Set<Waiter>();

  constructor(host: OutboxHost) {
    this.#host = host;
  }

  /**
   * Reserves room for a write until `release`. If the queue is full it returns false, and calls `waiter` when there may
   * be room.
   */
  reserve(request: Write, waiter: Waiter): boolean {
    const { maxQueuedWrites, maxQueuedWriteBytes } = this.#host.settings;
    if (this.#heldWrites >= maxQueuedWrites || this.#heldBytes >= maxQueuedWriteBytes) {
      this.#waiters.add(waiter);
      return false;
    }
    this.#heldWrites++;
    this.#heldBytes += request.end - request.start;
    return true;
  }

  release(request: Write): void {
    this.#heldWrites--;
    this.#heldBytes -= request.end - request.start;
    if (this.#waiters.size > 0) this.#scheduleFlush();
  }

  sendWrite(session: Session, request: Write): void {
    const batch = this.#batch;
    if (session !== this.#runSession || request.ticket !== this.#runNextSequence || request.rules !== this.#runRules) {
      this.endRun();
      this.#runSession = session;
      this.#runRules = request.rules;
      this.#runFrame = this.#beginWrites(request.rules);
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

  /**
   * Ends the command that holds one session's consecutive writes. Also call it when a session's generation changes,
   * since a command states only one.
   */
  endRun(): void {
    if (this.#runSession !== undefined) this.#batch.endFrame(this.#runFrame);
    this.#runSession = undefined;
  }

  #beginWrites(rules: WriteRules): number {
    const { clusterVersion, settings, logger } = this.#host;
    if (rules !== 0 && isUsable(CommandKind.WritesWithRules, clusterVersion)) {
      const frame = beginCommand(this.#batch, CommandKind.WritesWithRules, clusterVersion);
      this.#batch.int(rules);
      return frame;
    }
    if (rules & settings.writeRules && !this.#warnedOfRules) {
      this.#warnedOfRules = true;
      logger.warn(
        "Settings that change what a write does, such as enforce_quota, take effect only at cluster version 2",
      );
    }
    return beginCommand(this.#batch, CommandKind.Writes);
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
    if (this.#batchRequests > 0) this.#propose();
  };

  /**
   * Wakes the waiters in order until the queue is full again. One that must wait again goes to the back, so that none
   * starves the others.
   */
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
    const payload = this.#batch.take();
    this.#batchRequests = 0;
    if (!this.#host.stopped) this.#host.raft.propose(payload, requests);
  }
}
