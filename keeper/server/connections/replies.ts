import { ErrorCode, type EventType, OpCode, SpecialXid } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import type { Request } from "../sessions/request.js";

const STATE_CONNECTED = 3;

/** A connection's replies and events, encoded and waiting for the end of the turn. */
export class Replies {
  /** Events alone prove nothing about the session. A ping's answer proves it alive, but is in no hurry. */
  holds: "events" | "pings" | "replies" = "events";

  readonly #writer = new Writer();
  readonly #xid64: boolean;

  constructor(xid64: boolean) {
    this.#xid64 = xid64;
  }

  get byteLength(): number {
    return this.#writer.length;
  }

  addHandshakeReply(frame: Buffer): void {
    this.#writer.raw(frame);
    this.holds = "replies";
  }

  addReply(request: Request, zxid: number, error: ErrorCode, body: Writer): void {
    const writer = this.#writer;
    const frame = this.#begin(request.xidHigh, request.xid, zxid, error);
    if (error === ErrorCode.Ok) writer.raw(body.bytes, 0, body.length);
    writer.endFrame(frame);
    if (request.opcode !== OpCode.Ping) this.holds = "replies";
    else if (this.holds === "events") this.holds = "pings";
  }

  addEvent(type: EventType, path: Buffer, zxid: number): void {
    const frame = this.#begin(-1, SpecialXid.WatchEvent, zxid, ErrorCode.Ok);
    this.#writer.int(type).int(STATE_CONNECTED).buffer(path).endFrame(frame);
  }

  take(): Buffer {
    this.holds = "events";
    return this.#writer.take();
  }

  #begin(xidHigh: number, xid: number, zxid: number, error: ErrorCode): number {
    const writer = this.#writer;
    const frame = writer.beginFrame();
    if (this.#xid64) writer.int(xidHigh);
    writer.int(xid).long(zxid).int(error);
    return frame;
  }
}
