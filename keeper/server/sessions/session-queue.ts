import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Caller, State } from "../../state/contract.js";
import { isRestartable, type Steps } from "../../state/index.js";
import type { Budgets } from "../budgets/budgets.js";
import type { WriteRecipient } from "../proposals/applier.js";
import type { Confirmable, Confirmations } from "../proposals/confirmations.js";
import type { Outbox, Waiter } from "../proposals/outbox.js";
import type { ReadScheduler } from "./read-scheduler.js";
import { Handling, type Request, screenFurther } from "./request.js";

const MAX_QUEUED_REQUESTS = 4096;
const MAX_QUEUED_BYTES = 4 * 1024 * 1024;
/**
 * Reads ahead of a proposed write must be answered before it applies, however full the socket is.
 * So a connection earns the right to have them there: one for each light read, and a heavy read forfeits all.
 */
const MAX_READS_AHEAD_OF_WRITE = 64;
const HEAVY_READ_BYTES = 64 * 1024;
/** The work around the state's own: decoding a read and framing its reply. */
const READ_WORK = 6;
const FIRST_RESEND_MS = 1000;
/** Large writes get the time that they would take on a link of 1 MB/s. A second copy would only lengthen the queue. */
const SLOW_LINK_BYTES_PER_MS = 1000;

export type WriteSender = Pick<Outbox, "reserve" | "release" | "sendWrite">;
export type Confirmer = Pick<Confirmations, "completedRound" | "join" | "report" | "leave" | "hurry" | "hurryIfQuiet">;

export interface QueueHost {
  readonly reads: ReadScheduler;
  readonly state: State;
  readonly budgets: Budgets;
  readonly outbox: WriteSender;
  readonly confirmations: Confirmer;
}

export interface QueueOwner extends Caller, Confirmable, Waiter {
  /** Whether reads that can wait should. `proceed` follows when that is over. */
  readonly congested: boolean;
  /** Whether the connection is about to be closed for its unread replies, so that no more are worth making. */
  readonly overflowing: boolean;
  /** Whether the server has room for the reply to this read. If not, `proceed` follows when it has. */
  hasRoomFor(request: Request): boolean;
  /** Holds this much room for a reply that is still being made. */
  reserveRoom(bytes: number): void;
  /** It may take the bytes out of `body`. */
  reply(request: Request, error: ErrorCode, body: Writer): void;
}

/** A long read keeps those that it began with, and they are then replaced. */
let requestBody = new Reader();
let replyBody = new Writer();

/**
 * Keeps one connection's requests in order. Writes are proposed as they come, without waiting for each other. A read
 * runs once the write before it has been applied and before the next is, so it sees all earlier writes and no later one.
 */
export class SessionQueue implements WriteRecipient {
  length = 0;

  readonly #host: QueueHost;
  readonly #owner: QueueOwner;
  #head: Request | undefined;
  #tail: Request | undefined;
  #bytes = 0;
  #writes = 0;
  #confirmedReads = 0;
  #readsAheadLimit = 0;
  #nextSequence = 0;
  /** The head of the queue is being answered, a slice a turn. */
  #isMidRead = false;
  /** Set by `tick` while writes wait, and cleared by each that is applied. */
  #stuckSinceMs = Infinity;
  #resendAfterMs = FIRST_RESEND_MS;

  constructor(host: QueueHost, owner: QueueOwner) {
    this.#host = host;
    this.#owner = owner;
  }

  /** Of the requests in the queue. */
  get bytes(): number {
    return this.#bytes;
  }

  /** Returns false if the request has to be offered again later, and nothing behind it meanwhile. */
  offer(request: Request): boolean {
    if (request.screening !== undefined && !this.#screen(request)) return false;
    const isLocal = request.handling === Handling.Read || request.handling === Handling.Settled;
    if (this.#head === undefined && isLocal && this.#answerInTurn(request)) return true;
    if (this.length >= MAX_QUEUED_REQUESTS || this.#bytes >= MAX_QUEUED_BYTES) return false;
    if (request.handling === Handling.Write) {
      if (!this.#propose(request)) return false;
    } else if (request.handling === Handling.ConfirmedRead) {
      request.ticket = this.#host.confirmations.join(this.#owner);
      this.#host.confirmations.hurry();
      this.#confirmedReads++;
    }
    if (this.#tail === undefined) this.#head = request;
    else this.#tail.next = request;
    this.#tail = request;
    this.length++;
    this.#bytes += request.end - request.start;
    // Reads held back by a full socket must be answered now, before the write behind them is applied.
    if (this.#writes > 0) this.answerReads();
    return true;
  }

  get hasReadAhead(): boolean {
    return this.#writes > 0 && this.#head?.handling !== Handling.Write;
  }

  /** Every client's writes are waiting, so it does not stand in line. */
  answerReadAhead(): void {
    const request = this.#head;
    if (request === undefined) return;
    const steps = this.#answer(request);
    if (steps === undefined) this.#shift(request);
    else this.#leaveLongRead(request, steps);
  }

  onWriteApplied(sequence: number, error: ErrorCode, body: Writer): void {
    const request = this.#head;
    if (request?.handling !== Handling.Write || request.ticket !== sequence) {
      throw new Error(`write ${sequence} of a session was applied out of its connection's order`);
    }
    this.#shift(request);
    this.#stuckSinceMs = Infinity;
    this.#owner.reply(request, error, body);
    this.answerReads();
  }

  answerReads(): void {
    for (let request = this.#head; request && request.handling !== Handling.Write; request = this.#head) {
      if (this.#writes === 0 && this.#owner.congested) return;
      const confirmed = request.ticket <= this.#host.confirmations.completedRound;
      if (request.handling === Handling.ConfirmedRead && !confirmed) return;
      if (this.#isMidRead || !this.#answerInTurn(request)) return;
      this.#shift(request);
    }
  }

  /**
   * Sends all unanswered writes again. That is always safe, since the state machine applies each sequence number only
   * once.
   */
  resend(): void {
    for (let request = this.#head; request; request = request.next) {
      if (request.handling === Handling.Write) this.#host.outbox.sendWrite(this.#owner.session, request);
    }
  }

  /** Those that have not been applied yet. */
  get writes(): number {
    return this.#writes;
  }

  /** Sends writes again that seem lost. Returns how long none has been applied. */
  tick(nowMs: number): number {
    if (this.#writes === 0) return 0;
    if (this.#stuckSinceMs === Infinity) {
      this.#stuckSinceMs = nowMs;
      this.#resendAfterMs = FIRST_RESEND_MS + this.#bytes / SLOW_LINK_BYTES_PER_MS;
    }
    const stuckMs = nowMs - this.#stuckSinceMs;
    // While a long request holds up applying, the wait is no sign of a loss.
    if (stuckMs >= this.#resendAfterMs && !this.#host.state.isMidWrite && !this.#host.reads.holdsState) {
      this.#resendAfterMs *= 2;
      this.resend();
    }
    return stuckMs;
  }

  clear(): void {
    while (this.#head) this.#shift(this.#head);
  }

  #hasRoomFor(request: Request): boolean {
    if (this.#owner.hasRoomFor(request)) return true;
    // A write behind this read would force it out, room or not.
    this.#readsAheadLimit = 0;
    return false;
  }

  #propose(request: Request): boolean {
    // Hold the write back while an earlier read waits for the leader, or too many reads wait. They must not see its
    // effect.
    if (this.#confirmedReads > 0 || this.length - this.#writes > this.#readsAheadLimit) return false;
    if (!this.#host.outbox.reserve(request, this.#owner)) return false;
    request.ticket = this.#nextSequence;
    this.#nextSequence = (this.#nextSequence + 1) >>> 0;
    this.#writes++;
    this.#host.outbox.sendWrite(this.#owner.session, request);
    return true;
  }

  #shift(request: Request): void {
    this.#head = request.next;
    if (this.#head === undefined) this.#tail = undefined;
    request.next = undefined;
    this.length--;
    this.#bytes -= request.end - request.start;
    if (request.handling === Handling.ConfirmedRead) this.#confirmedReads--;
    else if (request.handling === Handling.Write) {
      this.#writes--;
      this.#host.outbox.release(request);
    }
  }

  /** Returns whether the screening has ended. */
  #screen(request: Request): boolean {
    const { reads, state } = this.#host;
    while (request.screening !== undefined && reads.admits(this.#owner)) {
      screenFurther(request);
      reads.charge(state.sliceWork);
    }
    return request.screening === undefined;
  }

  /** Returns false if the request has not been answered yet, and so must be, or become, the head of the queue. */
  #answerInTurn(request: Request): boolean {
    if (request.handling === Handling.Settled) return this.#answer(request) === undefined;
    const { reads, state } = this.#host;
    const mayBeLong = request.isLong || !isRestartable(request.opcode);
    if (!(mayBeLong ? reads.admitsLong(this.#owner) : reads.admits(this.#owner))) return false;
    if (this.#writes === 0 && !this.#hasRoomFor(request)) return false;
    const workBefore = state.work;
    const steps = this.#answer(request);
    // If it is not its turn, its first slice is thrown away. Short reads thus never wait for a long one.
    if (steps !== undefined && (mayBeLong || reads.admitsLong(this.#owner))) this.#leaveLongRead(request, steps);
    request.isLong = steps !== undefined;
    reads.charge(READ_WORK + state.work - workBefore);
    return steps === undefined;
  }

  /** Returns the steps that are left of a long read. */
  #answer(request: Request): Steps | undefined {
    if (this.#owner.overflowing) return undefined;
    const body = requestBody.reset(request.bytes, request.start, request.end);
    const reply = replyBody.clear();
    let error = request.error;
    if (request.opcode === OpCode.Sync && error === ErrorCode.Ok) error = echoPath(body, reply);
    else if (request.handling !== Handling.Settled) {
      const outcome = this.#host.state.read(this.#owner, request.opcode, body, reply);
      if (typeof outcome !== "number") return outcome;
      error = outcome;
      if (reply.length > HEAVY_READ_BYTES) this.#readsAheadLimit = 0;
      else if (this.#readsAheadLimit < MAX_READS_AHEAD_OF_WRITE) this.#readsAheadLimit++;
    }
    this.#owner.reply(request, error, reply);
    return undefined;
  }

  #leaveLongRead(request: Request, steps: Steps): void {
    const reply = replyBody;
    requestBody = new Reader();
    replyBody = new Writer();
    this.#isMidRead = true;
    this.#readsAheadLimit = 0;
    this.#host.reads.runLong(this.#owner, this.#reserving(request, steps, reply), (error) => {
      this.#owner.reserveRoom(0);
      this.#isMidRead = false;
      this.#shift(request);
      this.#owner.reply(request, error, reply);
      this.#owner.proceed();
    });
  }

  /** Holds room for what the reply is expected to come to, or for what it has come to if that is more. */
  *#reserving(request: Request, steps: Steps, reply: Writer): Steps {
    const { state, budgets } = this.#host;
    const estimate = state.estimateReplyBytes(request.opcode, new Reader(request.bytes, request.start, request.end));
    const expectedBytes = estimate === Infinity ? 0 : Math.min(estimate, budgets.maxReplyBytes);
    for (;;) {
      this.#owner.reserveRoom(Math.max(expectedBytes, reply.length));
      const step = steps.next();
      if (step.done) return step.value;
      yield;
    }
  }
}

function echoPath(body: Reader, reply: Writer): ErrorCode {
  try {
    reply.buffer(body.buffer());
    return ErrorCode.Ok;
  } catch (error) {
    if (error instanceof DecodeError) return ErrorCode.MarshallingError;
    throw error;
  }
}
