import { ErrorCode, type EventType, OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader, intAt } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";
import { WriteRule } from "../../state/index.js";
import type { Holder } from "../budgets/byte-budget.js";
import { sessionName } from "../sessions/session-name.js";
import { CompressedFrames } from "./compressed-frames.js";
import { CompressedSocket } from "./compressed-socket.js";
import { ConnectionStats } from "./connection-stats.js";
import { FrameSplitter, type Frames, describeExcess } from "./frames.js";
import type { Extensions } from "./handshake.js";
import { Holdings } from "./holdings.js";
import type { ConnectionHost } from "./host.js";
import { Lease } from "../sessions/lease.js";
import { Replies } from "./replies.js";
import { Handling, Request, classify, probesForKeeper } from "../sessions/request.js";
import { type QueueOwner, SessionQueue } from "../sessions/session-queue.js";
import { Login } from "./sasl/login.js";
import type { ClientSocket, SocketEvents } from "./socket.js";
import { TraceLog } from "./trace-log.js";
import { TracedFrames } from "./traced-frames.js";

/** With this much unsent, the connection takes no further request. */
const CONGESTED_BYTES = 256 * 1024;
const GATHERED_EVENT_BYTES = 16 * 1024;
/** A connection that must wait is still read this far, so that its pings count while it takes in a long reply. */
const READ_AHEAD_BYTES = 1024;
/** What Node may still read into its own buffer for a socket that is paused. */
const PAUSED_SOCKET_BYTES = 64 * 1024;
/** About what a request in a queue takes on the heap, beside its bytes. */
const REQUEST_OVERHEAD_BYTES = 128;
/** Each auth encodes and hashes all of the session's identities again, so long ones are not applied many at once. */
const LONG_AUTH_BYTES = 256;
/** These say nothing of which dialect a client speaks. */
const OPCODES_OF_ANY_CLIENT: readonly number[] = [OpCode.Auth, OpCode.Sasl, OpCode.Ping];

export interface ConnectionRegistry {
  /** Has `flush` called at the end of this turn. */
  scheduleFlush(connection: Connection): void;
  onClosed(connection: Connection): void;
}

export interface Grant {
  readonly session: Session;
  readonly extensions: Extensions;
  /** When the claim was proposed. The leader counts the session's timeout from later than that. */
  readonly claimedAtMs: number;
  /** It tells the client that its session lives, so it needs the lease like any other reply. */
  readonly handshakeReply: Buffer;
}

/** A connection that holds a session: bytes in, requests through the session's queue, bytes out. */
export class Connection implements QueueOwner, SocketEvents, Holder {
  readonly session: Session;
  readonly socket: ClientSocket;
  readonly queue: SessionQueue;
  readonly stats: ConnectionStats;
  keeperDialect = false;

  readonly #host: ConnectionHost;
  readonly #registry: ConnectionRegistry;
  readonly #xidBytes: number;
  readonly #splitter: FrameSplitter;
  /** The splitter itself, unless the connection is compressed. */
  readonly #frames: Frames;
  readonly #traces: TraceLog | undefined;
  readonly #holdings: Holdings;
  readonly #replies: Replies;
  readonly #lease: Lease;
  #login: Login | undefined;
  /** Decoded, but not yet taken by the queue. */
  #waiting: Request | undefined;
  /** "draining" takes no new request; "ending" has encoded its last reply. */
  #phase: "open" | "draining" | "ending" | "closed" = "open";
  /** Why a budget has given it up. It is closed at the end of the turn. */
  #abandonedFor: string | undefined;
  /** Room for the reply that a long read is making. */
  #reservedReplyBytes = 0;
  #skippedFor: ErrorCode = ErrorCode.Ok;
  #tookLongAuth = false;
  #dialectKnown = false;
  #paused = false;
  #flushScheduled = false;

  constructor(host: ConnectionHost, registry: ConnectionRegistry, socket: ClientSocket, grant: Grant) {
    this.#host = host;
    this.#registry = registry;
    const { xid64, compression, tracing } = grant.extensions;
    this.socket = compression ? new CompressedSocket(socket, host.runtime, () => this.onDrain()) : socket;
    this.#splitter = new (tracing ? TracedFrames : FrameSplitter)(
      (bytes) => this.#holdings.admitRequest(bytes),
      (length) => this.#skips(length),
    );
    const proceedLater = (): void => host.runtime.endOfTurn(() => this.#phase === "open" && this.proceed());
    this.#frames = compression ? new CompressedFrames(this.#splitter, proceedLater) : this.#splitter;
    this.#traces = tracing ? new TraceLog(host.logger, socket.remote) : undefined;
    this.session = grant.session;
    this.#xidBytes = xid64 ? 8 : 4;
    this.#holdings = new Holdings(host.budgets, this);
    this.#replies = new Replies(xid64);
    this.#replies.addHandshakeReply(grant.handshakeReply);
    this.#lease = new Lease(grant.session.timeoutMs, grant.claimedAtMs);
    this.queue = new SessionQueue(host, this);
    this.stats = new ConnectionStats(host, socket.remote, xid64, this.#traces);
  }

  get liveSession(): Session {
    return this.session;
  }

  get unsentBytes(): number {
    return this.#replies.byteLength + this.socket.unsentBytes;
  }

  get congested(): boolean {
    return this.unsentBytes >= CONGESTED_BYTES;
  }

  /** Once true it stays true until `flush` closes the connection, so no reply or event is ever skipped unnoticed. */
  get overflowing(): boolean {
    return this.#abandonedFor !== undefined || this.#replies.byteLength > this.#host.settings.maxQueuedReplyBytes;
  }

  get holdsOnlyEvents(): boolean {
    return this.#replies.holds === "events" && this.#replies.byteLength > 0;
  }

  get idle(): boolean {
    return this.queue.length === 0 && this.#replies.byteLength === 0;
  }

  onData(chunk: Buffer): void {
    if (this.#phase !== "open") return;
    const nowMs = this.#host.runtime.monotonicMs();
    this.#lease.hear(nowMs);
    this.#holdings.onReceived(chunk.length);
    this.#host.metrics.tally?.("bytesReceived", chunk.length);
    this.#frames.push(chunk);
    this.#takeRequests(nowMs);
  }

  onProgress(): void {
    this.#holdings.onTaken();
  }

  onDrain(): void {
    this.#holdings.onTaken();
    this.#holdReplies();
    this.proceed();
  }

  onClose(): void {
    this.close(this.#frames.unfinishedBytes > 0 ? "its last request was cut short" : undefined);
  }

  onConfirmed(askedAtMs: number): void {
    this.onSessionConfirmed(askedAtMs);
    this.proceed();
  }

  onSessionConfirmed(askedAtMs: number): void {
    this.#lease.confirm(askedAtMs, this.#host.runtime.monotonicMs());
    if (this.#replies.byteLength > 0) this.#scheduleFlush();
  }

  proceed(): void {
    if (this.holdsOnlyEvents) this.#scheduleFlush();
    this.queue.answerReads();
    if (this.#waiting !== undefined || this.#frames.waitingBytes > 0 || this.#paused) {
      this.#takeRequests(this.#host.runtime.monotonicMs());
    } else this.#holdRequests();
  }

  hasRoomFor(request: Request): boolean {
    const { budgets, state } = this.#host;
    if (budgets.replies.ample || request.handling === Handling.Settled) return true;
    const body = new Reader(request.bytes, request.start, request.end);
    return this.#holdings.admitReply(state.estimateReplyBytes(request.opcode, body));
  }

  reserveRoom(bytes: number): void {
    this.#reservedReplyBytes = bytes;
    this.#holdReplies();
  }

  abandon(reason: string): void {
    this.#abandonedFor ??= reason;
    this.#replies.discard();
    this.#holdings.release();
    this.drain();
    this.#scheduleFlush();
  }

  reply(request: Request, error: ErrorCode, body: Writer): void {
    if (request.reservation !== undefined) this.#host.budgets.heap.release(request.reservation);
    if (error !== ErrorCode.Ok && request.handling === Handling.Settled) this.#auditRefusal(request, body);
    if (this.overflowing) return;
    const zxid = this.#zxidFor(request, error);
    this.stats.onReply(request, zxid);
    this.#host.metrics.observeReply?.(this, request, error, body.length);
    this.#traces?.onReply(request, error, body);
    this.#replies.addReply(request, zxid, error, body);
    if (request.isLast) this.#endAfter(request, error);
    this.#holdReplies();
    this.#scheduleFlush();
  }

  notify(type: EventType, path: Buffer, zxid: number): void {
    if (this.overflowing || this.#phase === "ending") return;
    this.#replies.addEvent(type, path, zxid);
    this.stats.onSent();
    this.#holdReplies();
    this.#scheduleFlush();
  }

  flush(nowMs: number): void {
    this.#flushScheduled = false;
    if (this.#phase === "closed") return;
    if (this.#abandonedFor !== undefined) return this.close(this.#abandonedFor);
    if (
      this.overflowing ||
      (this.socket.unsentBytes > 0 && this.unsentBytes > this.#host.settings.maxQueuedReplyBytes)
    ) {
      return this.close("its unread replies exceed max_response_queue_bytes_size");
    }
    if (this.#gathersEvents()) return;
    const { holds } = this.#replies;
    // An event also restarts a client's timeout. It is no sign of the client's life, so it waits only for a report
    // that is due anyway: otherwise events could keep a dead client's session alive.
    const needsLease = holds !== "events" || (this.#lease.needsReport && this.#replies.byteLength > 0);
    if (needsLease && !this.#lease.allowsReplies(nowMs) && !this.#sessionClosed) {
      const { confirmations } = this.#host;
      if (holds !== "events") this.#lease.hear(nowMs);
      confirmations.join(this);
      return holds === "pings" ? confirmations.hurryIfQuiet(nowMs) : confirmations.hurry();
    }
    this.stats.endGroup(nowMs);
    this.#host.metrics.tally?.("bytesSent", this.#replies.byteLength);
    this.#replies.sendTo(this.socket);
    this.#holdReplies();
    if (this.#phase !== "ending") return this.proceed();
    this.#release();
    this.socket.end();
  }

  tick(nowMs: number, runningMs: number, unavailableSinceMs: number): void {
    const { settings, confirmations } = this.#host;
    this.#replies.trim();
    this.#holdReplies();
    this.#holdings.pass(runningMs, this.socket.unsentBytes > 0, this.#frames.reservedBytes > 0 && !this.#paused);
    if (this.#lease.isLost(nowMs, unavailableSinceMs, settings.operationTimeoutMs)) {
      this.#giveUp("this server is out of touch with a leader");
    } else if (this.queue.tick(nowMs) > settings.operationTimeoutMs) {
      this.#giveUp("a write was not committed within operation_timeout_ms");
    } else if (this.#lease.isReportDue(nowMs, settings.operationTimeoutMs)) confirmations.join(this);
  }

  /** Answers what has been accepted, and accepts no more. */
  drain(): void {
    if (this.#phase === "open") this.#phase = "draining";
  }

  /** The session has ended or moved. A client that asked for that still gets its reply. */
  evict(): void {
    if (this.#phase !== "ending") this.close();
  }

  /** The session lives on. `reason` is logged. */
  close(reason?: string): void {
    if (this.#phase === "closed") return;
    if (reason !== undefined) this.#logClosing(reason);
    this.#release();
    this.socket.destroy();
  }

  get #sessionClosed(): boolean {
    return this.#phase === "ending" && !this.#sessionExists;
  }

  get #sessionExists(): boolean {
    return this.#host.state.session(this.session.idHigh, this.session.idLow) !== undefined;
  }

  /** A long write may add an event or two in each of many turns, and a system call for each would be most of its cost. */
  #gathersEvents(): boolean {
    const { state, reads } = this.#host;
    if (!state.isMidWrite || !this.holdsOnlyEvents || this.#replies.byteLength >= GATHERED_EVENT_BYTES) return false;
    reads.enqueue(this);
    return true;
  }

  #takeRequests(nowMs: number): void {
    try {
      while (this.#phase === "open" && !this.congested) {
        // It goes on when its queue has been answered.
        if (this.queue.length > 0 && (this.#tookLongAuth || this.#host.budgets.requests.full)) break;
        const request = this.#waiting ?? this.#decodeRequest(nowMs);
        if (request === undefined) break;
        this.#waiting = this.#offer(request) ? undefined : request;
        if (this.#waiting !== undefined) break;
        this.#tookLongAuth = request.opcode === OpCode.Auth && request.end - request.start > LONG_AUTH_BYTES;
        if (request.isLast) this.drain();
      }
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      return this.close(error.message);
    }
    const blocked = this.#phase === "open" && this.#frames.waitingBytes >= READ_AHEAD_BYTES;
    if (blocked !== this.#paused) {
      this.#paused = blocked;
      if (blocked) this.socket.pause();
      else this.socket.resume();
    }
    this.#holdRequests();
  }

  #offer(request: Request): boolean {
    if (request.opcode === OpCode.Sasl && !(this.#login ??= new Login(this.#host, this)).take(request)) return false;
    return this.queue.offer(request);
  }

  #holdReplies(): void {
    this.#holdings.holdReplies(this.unsentBytes + this.#reservedReplyBytes);
  }

  #holdRequests(): void {
    const { waitingBytes, unfinishedBytes, reservedBytes } = this.#frames;
    const waiting = this.#waiting;
    const takenBytes = this.queue.bytes + (waiting === undefined ? 0 : waiting.end - waiting.start);
    this.#holdings.holdRequests(
      reservedBytes + takenBytes + this.queue.length * REQUEST_OVERHEAD_BYTES,
      waitingBytes + (reservedBytes > 0 ? 0 : unfinishedBytes) + (this.#paused ? PAUSED_SOCKET_BYTES : 0),
    );
  }

  #decodeRequest(nowMs: number): Request | undefined {
    const frames = this.#splitter;
    const headerBytes = this.#xidBytes + 4;
    if (!this.#frames.next(headerBytes, this.#host.settings.maxRequestBytes)) return undefined;
    const bodyStart = frames.start + headerBytes;
    const request = new Request(frames.bytes, bodyStart, frames.end, nowMs);
    request.xidHigh = intAt(frames.bytes, frames.start);
    request.xid = intAt(frames.bytes, bodyStart - 8);
    request.opcode = intAt(frames.bytes, bodyStart - 4);
    if (!this.#dialectKnown && !OPCODES_OF_ANY_CLIENT.includes(request.opcode)) {
      this.#dialectKnown = true;
      this.keeperDialect = probesForKeeper(request);
    }
    this.#traces?.onReceived(request, frames.traceId);
    this.#host.metrics.observeRequest?.(this.session, request);
    if (frames.skippedBytes === 0) classify(request, this.session, this.#host);
    else {
      request.handling = Handling.Settled;
      request.error = this.#skippedFor;
    }
    if (this.keeperDialect) request.rules |= WriteRule.KeeperPaths;
    this.#lease.hear(nowMs);
    this.stats.onReceived();
    return request;
  }

  /**
   * Whether a frame is passed over and answered with an error. Where ZooKeeper would close the connection, its clients
   * expect that. ClickHouse would lose its session, whereas it keeps it after BadArguments.
   */
  #skips(length: number): boolean {
    const { settings, budgets, logger } = this.#host;
    const isExcess = length > settings.maxRequestBytes;
    this.#skippedFor = isExcess ? ErrorCode.BadArguments : ErrorCode.OutOfMemory;
    if (!isExcess) return !budgets.admitsFrame(length);
    if (this.keeperDialect)
      logger.warn(`Refusing ${this.socket.remote}: ${describeExcess(length, settings.maxRequestBytes)}`);
    return this.keeperDialect;
  }

  #auditRefusal({ opcode, bytes, start, end, error }: Request, reply: Writer): void {
    this.#host.auditor?.onWrite(this.session, opcode, bytes.subarray(start, end), error, reply);
  }

  #zxidFor(request: Request, error: ErrorCode): number {
    if (request.opcode === OpCode.Auth || request.opcode === OpCode.Sasl) return 0;
    if (error === ErrorCode.AuthenticationRequired) return 0;
    return request.isLast && error === ErrorCode.Unimplemented ? -1 : this.#host.state.zxid;
  }

  #endAfter(request: Request, error: ErrorCode): void {
    this.#phase = "ending";
    if (error === ErrorCode.AuthFailed) this.#host.metrics.tally?.("authFailures", 1);
    if (error === ErrorCode.AuthFailed) this.#logClosing("its authentication failed");
    else if (error === ErrorCode.AuthenticationRequired) this.#logClosing("it has no identity of a required scheme");
    else if (error === ErrorCode.Unimplemented) this.#logClosing(`it sent the unknown opcode ${request.opcode}`);
  }

  #scheduleFlush(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.#registry.scheduleFlush(this);
  }

  #giveUp(reason: string): void {
    this.#host.metrics.onWritesGivenUp?.(this.queue.writes);
    this.close(reason);
  }

  #release(): void {
    this.#phase = "closed";
    this.#waiting = undefined;
    this.queue.clear();
    this.#holdings.release();
    this.#host.confirmations.leave(this);
    this.#reportLastSignOfLife();
    this.#host.reads.leave(this);
    this.#registry.onClosed(this);
  }

  /** The session's timeout counts from it, unless this server is so out of touch that it would be old news. */
  #reportLastSignOfLife(): void {
    const { confirmations, runtime } = this.#host;
    if (!this.#lease.needsReport || !this.#lease.allowsReplies(runtime.monotonicMs())) return;
    if (this.#sessionExists) confirmations.report(this.session);
  }

  #logClosing(reason: string): void {
    const who = `${this.socket.remote} (session ${sessionName(this.session)})`;
    this.#host.logger.warn(`Closing the connection from ${who}: ${reason}${this.#traces?.unansweredNote ?? ""}`);
  }
}
