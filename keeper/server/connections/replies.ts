import { ErrorCode, type EventType, OpCode, SpecialXid } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import type { Request } from "../sessions/request.js";
import type { ClientSocket } from "./socket.js";

const STATE_CONNECTED = 3;
/** A longer body is sent from where it was written, without a copy. */
const LARGE_BODY_BYTES = 256 * 1024;
const IDLE_CAPACITY_BYTES = 2048;

/** A connection's replies and events, encoded and waiting for the end of the turn. */
export class Replies {
  /** Events alone prove nothing about the session. A ping's answer proves it alive, but is in no hurry. */
  holds: "events" | "pings" | "replies" = "events";

  #writer = new Writer();
  /** What comes before the contents of the writer. */
  #parts: Buffer[] = [];
  #partBytes = 0;
  readonly #xid64: boolean;

  constructor(xid64: boolean) {
    this.#xid64 = xid64;
  }

  get byteLength(): number {
    return this.#partBytes + this.#writer.length;
  }

  addHandshakeReply(frame: Buffer): void {
    this.#writer.raw(frame);
    this.holds = "replies";
  }

  addReply(request: Request, zxid: number, error: ErrorCode, body: Writer): void {
    const writer = this.#writer;
    const frame = this.#begin(request.xidHigh, request.xid, zxid, error);
    if (request.saslToken !== undefined) writer.buffer(request.saslToken);
    const bodyBytes = error === ErrorCode.Ok ? body.length : 0;
    writer.setInt(frame, writer.length - frame - 4 + bodyBytes);
    if (bodyBytes <= LARGE_BODY_BYTES) writer.raw(body.bytes, 0, bodyBytes);
    else {
      this.#partBytes += writer.length + bodyBytes;
      this.#parts.push(writer.take(), body.take());
    }
    if (request.opcode !== OpCode.Ping) this.holds = "replies";
    else if (this.holds === "events") this.holds = "pings";
  }

  addEvent(type: EventType, path: Buffer, zxid: number): void {
    const frame = this.#begin(-1, SpecialXid.WatchEvent, zxid, ErrorCode.Ok);
    this.#writer.int(type).int(STATE_CONNECTED).buffer(path).endFrame(frame);
  }

  sendTo(socket: Pick<ClientSocket, "write">): void {
    this.holds = "events";
    if (this.#partBytes > 0) for (const part of this.#parts.splice(0)) socket.write(part);
    this.#partBytes = 0;
    if (this.#writer.length > 0) socket.write(this.#writer.take());
  }

  /** Gives back the room that a burst took, which thousands of connections would otherwise each keep. */
  trim(): void {
    if (this.#writer.length === 0 && this.#writer.bytes.length > IDLE_CAPACITY_BYTES) this.#writer = new Writer();
  }

  discard(): void {
    this.#parts = [];
    this.#partBytes = 0;
    this.#writer.clear();
  }

  #begin(xidHigh: number, xid: number, zxid: number, error: ErrorCode): number {
    const writer = this.#writer;
    const frame = writer.beginFrame();
    if (this.#xid64) writer.int(xidHigh);
    writer.int(xid).long(zxid).int(error);
    return frame;
  }
}
