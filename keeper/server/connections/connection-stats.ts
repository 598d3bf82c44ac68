import { OpCode } from "../../protocol/codes.js";
import type { ConnectionHost } from "./host.js";
import { Handling, type Request } from "../sessions/request.js";
import type { TraceLog } from "./trace-log.js";
import { Traffic } from "./traffic.js";

export interface LastReply {
  readonly opcode: number;
  readonly xid: bigint;
  readonly zxid: number;
  readonly answeredAtMs: number;
  readonly latencyMs: number;
}

/** Counts a connection's packets and times its requests. Those that came and went together share a clock reading. */
export class ConnectionStats {
  readonly traffic = new Traffic();
  readonly establishedAtMs: number;

  readonly #host: ConnectionHost;
  readonly #remote: string;
  readonly #xid64: boolean;
  readonly #traces: TraceLog | undefined;
  #groupReceivedAtMs = 0;
  #groupReads = 0;
  #groupWrites = 0;
  #lastOpcode: number | undefined;
  #lastXidHigh = 0;
  #lastXid = 0;
  #lastZxid = 0;
  #lastLatencyMs = 0;

  constructor(host: ConnectionHost, remote: string, xid64: boolean, traces?: TraceLog) {
    this.#traces = traces;
    this.#host = host;
    this.#remote = remote;
    this.#xid64 = xid64;
    this.establishedAtMs = host.runtime.wallMs();
  }

  get lastReply(): LastReply | undefined {
    if (this.#lastOpcode === undefined) return undefined;
    const { runtime } = this.#host;
    const agoMs = runtime.monotonicMs() - (this.#groupReceivedAtMs + this.#lastLatencyMs);
    return {
      opcode: this.#lastOpcode,
      xid: this.#xid64 ? (BigInt(this.#lastXidHigh) << 32n) | BigInt(this.#lastXid >>> 0) : BigInt(this.#lastXid),
      zxid: this.#lastZxid,
      answeredAtMs: Math.round(runtime.wallMs() - agoMs),
      latencyMs: this.#lastLatencyMs,
    };
  }

  onReceived(): void {
    this.traffic.received++;
    this.#host.traffic.received++;
  }

  onSent(): void {
    this.traffic.sent++;
    this.#host.traffic.sent++;
  }

  onReply(request: Request, zxid: number): void {
    this.onSent();
    if (request.opcode === OpCode.Ping) return;
    if (request.receivedAtMs !== this.#groupReceivedAtMs) {
      this.endGroup(this.#host.runtime.monotonicMs());
      this.#groupReceivedAtMs = request.receivedAtMs;
    }
    if (request.handling === Handling.Write) this.#groupWrites++;
    else this.#groupReads++;
    this.#lastOpcode = request.opcode;
    this.#lastXidHigh = request.xidHigh;
    this.#lastXid = request.xid;
    this.#lastZxid = zxid;
  }

  endGroup(nowMs: number): void {
    const requests = this.#groupReads + this.#groupWrites;
    if (requests === 0) return;
    const host = this.#host;
    const durationMs = nowMs - this.#groupReceivedAtMs;
    this.traffic.recordLatency(durationMs, requests);
    host.traffic.recordLatency(durationMs, requests);
    if (this.#groupReads > 0) host.metrics.onRequest("read", durationMs, this.#groupReads);
    if (this.#groupWrites > 0) host.metrics.onRequest("write", durationMs, this.#groupWrites);
    const trace = this.#traces?.takeAnsweredNote() ?? "";
    if (durationMs > host.settings.slowRequestMs) {
      host.logger.info(`${requests} request(s) from ${this.#remote} took ${Math.round(durationMs)} ms${trace}`);
    }
    this.#lastLatencyMs = durationMs;
    this.#groupReads = this.#groupWrites = 0;
  }

  reset(): void {
    this.traffic.reset();
    this.#lastOpcode = undefined;
  }
}
