import type { Duplex } from "node:stream";
import { formatAddress } from "../platform/net/address.js";
import { ErrorCode, OpCode, SpecialXid } from "../protocol/codes.js";
import { DecodeError, Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import { RequestError } from "./errors.js";
import { FrameSplitter } from "./frames.js";
import { type HandshakeOptions, readHandshake, type Session, writeHandshake } from "./handshake.js";
import { op, type Operation, type Request } from "./operations.js";
import { Queue } from "./queue.js";
import { readText, type WatchEvent } from "./records.js";
import type { SaslCredentials } from "./sasl.js";
import { type Address, describeSocketError, openSocket, type SocketOptions } from "./socket.js";

export interface ConnectOptions extends Partial<Address>, SocketOptions, HandshakeOptions {
  readonly port: number;
  /** `user:password`, which `connect` presents for the digest scheme. */
  readonly identity?: string;
  /** Makes the connection, in place of a socket to the address. */
  readonly dial?: () => Duplex;
  /** For a SASL DIGEST-MD5 login, which `connect` makes before any other request. */
  readonly sasl?: SaslCredentials;
  readonly connectTimeoutMs?: number;
  /** Gives up the handshake and the logins. It has no effect afterwards. */
  readonly signal?: AbortSignal;
  /** The connection is given up when a request waits and the server says nothing for this long. Default: 2/3 of the session timeout. */
  readonly operationTimeoutMs?: number;
  /** False lets an idle session expire. */
  readonly pings?: boolean;
  /** Called in wire order with replies' callbacks. Without it, events wait for `nextEvent`. */
  readonly onEvent?: (event: WatchEvent) => void;
}

/** `body` is valid only during the call. When the connection ends first, `error` says why and `zxid` is -1. */
export type OnReply = (error: number, body: Reader, zxid: number) => void;

export const DEFAULT_CONNECT_TIMEOUT_MS = 10_000;
const TICKS_PER_TIMEOUT = 4;
const MAX_XID = 0x7fffffff;
const NO_BODY = new Reader();

const nextXid = (xid: number): number => (xid === MAX_XID ? 1 : xid + 1);

/** One pipelined connection. It never reconnects: once `closed` resolves, every request fails. */
export class Connection {
  readonly address: Address;
  /** Resolves, with the reason, however the connection ends. */
  readonly closed: Promise<RequestError>;
  readonly #options: ConnectOptions;
  readonly #socket: Duplex;
  readonly #output = new Writer();
  readonly #replies = new Queue<OnReply>();
  /** Pings and auth requests have fixed xids and may be answered out of order, so each has a queue of its own. */
  readonly #pings = new Queue<OnReply>();
  readonly #auths = new Queue<OnReply>();
  readonly #events = new Queue<WatchEvent>();
  readonly #eventWaiters = new Queue<(event: WatchEvent) => void>();
  #onEstablished: () => void = () => undefined;
  #onClosed: (reason: RequestError) => void = () => undefined;
  #session: Session | undefined;
  #closeReason: RequestError | undefined;
  #timer: NodeJS.Timeout;
  #sentXid = 0;
  #answeredXid = 0;
  #lastZxid: number;
  #silentTicks = 0;
  #sentSinceTick = false;

  /**
   * Makes the handshake and then calls `logIn`. Rejects with SessionExpired if the session to resume is gone, else with
   * ConnectionLoss, OperationTimeout or the login's error.
   */
  static async open(options: ConnectOptions, logIn?: (connection: Connection) => Promise<void>): Promise<Connection> {
    const connection = new Connection(options);
    const giveUp = (): void => connection.destroy();
    options.signal?.addEventListener("abort", giveUp);
    try {
      await new Promise<void>((resolve, reject) => {
        connection.#onEstablished = resolve;
        void connection.closed.then(reject);
      });
      await logIn?.(connection);
      return connection;
    } catch (error) {
      giveUp();
      throw error;
    } finally {
      options.signal?.removeEventListener("abort", giveUp);
    }
  }

  private constructor(options: ConnectOptions) {
    const { host = "127.0.0.1", port, connectTimeoutMs = DEFAULT_CONNECT_TIMEOUT_MS } = options;
    this.address = { host, port };
    this.closed = new Promise((resolve) => (this.#onClosed = resolve));
    this.#options = options;
    this.#lastZxid = options.lastZxid ?? 0;
    writeHandshake(this.#output, options);

    const frames = new FrameSplitter((frame) => this.#onFrame(frame));
    this.#socket = (options.dial?.() ?? openSocket(this.address, options))
      .on("data", (chunk: Buffer) => {
        this.#silentTicks = 0;
        try {
          frames.push(chunk);
        } catch (error) {
          if (!(error instanceof DecodeError)) throw error;
          this.#end(ErrorCode.ConnectionLoss, `not ZooKeeper's protocol: ${error.message}`);
        }
      })
      .on("error", (error) => this.#end(ErrorCode.ConnectionLoss, describeSocketError(error)))
      .on("close", () => this.#end(ErrorCode.ConnectionLoss, "the server closed the connection"));
    this.#timer = setTimeout(
      () => this.#end(ErrorCode.OperationTimeout, `no session within ${connectTimeoutMs} ms`),
      connectTimeoutMs,
    );
    this.#flush();
  }

  get session(): Session {
    if (!this.#session) throw new Error("The handshake has not finished");
    return this.#session;
  }

  /** The highest zxid that a reply has carried. */
  get lastZxid(): number {
    return this.#lastZxid;
  }

  get closeReason(): RequestError | undefined {
    return this.#closeReason;
  }

  /** The cheap path: no promise and no decoding. Requests of one turn of the event loop share one write. */
  submit(request: Request, onReply: OnReply): void {
    if (this.#closeReason) {
      setImmediate(onReply, this.#closeReason.code, NO_BODY, -1);
      return;
    }
    const { opcode } = request;
    const output = this.#output;
    const queue = opcode === OpCode.Ping ? this.#pings : opcode === OpCode.Auth ? this.#auths : this.#replies;
    let xid = nextXid(this.#sentXid);
    if (queue !== this.#replies) xid = queue === this.#pings ? SpecialXid.Ping : SpecialXid.Auth;

    const start = output.beginFrame();
    try {
      request.write((this.#options.xid64 ? output.long(xid) : output.int(xid)).int(opcode));
    } catch (error) {
      output.length = start;
      throw error;
    }
    output.endFrame(start);
    if (xid > 0) this.#sentXid = xid;
    queue.push(onReply);
    if (start === 0) process.nextTick(this.#flush);
  }

  /** Rejects with a `RequestError`. */
  send<Result>(operation: Operation<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.submit(operation, (error, body) => {
        if (error !== ErrorCode.Ok) return reject(this.#closeReason ?? new RequestError(error, operation.path));
        try {
          resolve(operation.read(body, operation.opcode));
        } catch (failure) {
          reject(failure);
        }
      });
    });
  }

  /** The oldest event not yet taken. Rejects if the connection ends first. */
  nextEvent(): Promise<WatchEvent> {
    const event = this.#events.shift();
    if (event) return Promise.resolve(event);
    return new Promise((resolve, reject) => {
      this.#eventWaiters.push(resolve);
      void this.closed.then(reject);
    });
  }

  /** Ends the session, then the connection. It never fails: a lost connection is closed already. */
  async close(): Promise<void> {
    await new Promise((resolve) => this.submit(op.raw(OpCode.Close), resolve));
    this.destroy();
  }

  /** Drops the connection and leaves the session to be resumed or to expire. */
  destroy(why = "the client closed the connection"): void {
    this.#end(ErrorCode.ConnectionLoss, why);
  }

  readonly #flush = (): void => {
    if (this.#closeReason || this.#output.length === 0) return;
    this.#sentSinceTick = true;
    this.#socket.write(this.#output.take());
  };

  #onFrame(frame: Reader): void {
    if (this.#closeReason) return;
    if (!this.#session) return this.#onHandshake(frame);
    const xid = this.#options.xid64 ? frame.long() : frame.int();
    const zxid = frame.long();
    const error = frame.int();
    if (xid === SpecialXid.WatchEvent) return this.#onEvent(frame, zxid);
    if (zxid > this.#lastZxid) this.#lastZxid = zxid;

    let onReply: OnReply | undefined;
    if (xid === nextXid(this.#answeredXid)) {
      this.#answeredXid = xid;
      onReply = this.#replies.shift();
    } else if (xid === SpecialXid.Ping) onReply = this.#pings.shift();
    else if (xid === SpecialXid.Auth) onReply = this.#auths.shift();
    if (!onReply) throw new DecodeError(`a reply has the unexpected xid ${xid}`);
    onReply(error, frame, zxid);
  }

  #onHandshake(frame: Reader): void {
    const outcome = readHandshake(frame, this.#options);
    if (outcome === "expired") return this.#end(ErrorCode.SessionExpired, "the server refused the session");
    if ("refusal" in outcome) return this.#end(ErrorCode.ConnectionLoss, outcome.refusal);
    this.#session = outcome;
    const timeoutMs = this.#options.operationTimeoutMs ?? Math.floor((outcome.timeoutMs * 2) / 3);
    const tickMs = Math.min(timeoutMs / TICKS_PER_TIMEOUT, outcome.timeoutMs / 6);
    clearTimeout(this.#timer);
    this.#timer = setInterval(() => this.#onTick(tickMs, timeoutMs), tickMs);
    this.#onEstablished();
  }

  #onEvent(frame: Reader, zxid: number): void {
    const type = frame.int();
    frame.int(); // The session's state, which is always "connected".
    const event = { type, path: readText(frame), zxid };
    const listener = this.#options.onEvent ?? this.#eventWaiters.shift();
    if (listener) listener(event);
    else this.#events.push(event);
  }

  /** Silence is counted in ticks, not by the clock, so that a stall of this process is not blamed on the server. */
  #onTick(tickMs: number, timeoutMs: number): void {
    const waiting = this.#replies.size + this.#pings.size + this.#auths.size > 0;
    if (waiting && this.#silentTicks++ * tickMs >= timeoutMs) {
      return this.#end(ErrorCode.OperationTimeout, `no answer within ${timeoutMs} ms`);
    }
    if (!this.#sentSinceTick && this.#options.pings !== false) this.submit(op.ping(), () => undefined);
    this.#sentSinceTick = false;
  }

  #end(code: number, why: string): void {
    if (this.#closeReason) return;
    const { host, port } = this.address;
    this.#closeReason = new RequestError(code, `${formatAddress(host, port)}: ${why}`);
    clearTimeout(this.#timer);
    this.#socket.destroy();
    for (const queue of [this.#auths, this.#replies, this.#pings]) {
      for (let onReply = queue.shift(); onReply; onReply = queue.shift()) onReply(code, NO_BODY, -1);
    }
    this.#onClosed(this.#closeReason);
  }
}
