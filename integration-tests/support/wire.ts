// For tests that need a say in every byte, or in when a socket is read.
import { once } from "node:events";
import { connect as connectSocket, type Socket } from "node:net";
import { onTestFinished } from "vitest";
import { FrameSplitter } from "../../keeper/client/frames.js";
import { type HandshakeOptions, readHandshake, type Session, writeHandshake } from "../../keeper/client/handshake.js";
import { type Address, type Request } from "../../keeper/client/index.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import { Reader } from "../../keeper/protocol/reader.js";
import { Writer } from "../../keeper/protocol/writer.js";

export interface Reply {
  readonly xid: number;
  readonly zxid: number;
  readonly error: number;
  readonly body: Reader;
}

/** The requests as frames, with xids from 1 on. */
export function framesOf(requests: readonly Request[]): Buffer {
  const writer = new Writer();
  for (const [index, request] of requests.entries()) {
    const frame = writer.beginFrame();
    request.write(writer.int(index + 1).int(request.opcode));
    writer.endFrame(frame);
  }
  return writer.take();
}

export function handshakeOf(options: HandshakeOptions = {}): Buffer {
  const writer = new Writer();
  writeHandshake(writer, options);
  return writer.take();
}

export class Wire {
  readonly socket: Socket;
  readonly closed: Promise<unknown>;
  /** Those that have come and have not been taken. */
  readonly frames: Reader[] = [];
  /** How the server's log names this connection. */
  name = "";

  static async open(server: Address): Promise<Wire> {
    const wire = new Wire(server);
    await once(wire.socket, "connect");
    wire.name = `${wire.socket.localAddress}:${wire.socket.localPort}`;
    return wire;
  }

  static async withSession(server: Address, options?: HandshakeOptions): Promise<Wire & { session: Session }> {
    const wire = await Wire.open(server);
    wire.socket.write(handshakeOf(options));
    const [reply] = await wire.take(1);
    const session = readHandshake(reply, options ?? {});
    if (session === "expired" || "refusal" in session) throw new Error("the server granted no session");
    return Object.assign(wire, { session });
  }

  private constructor({ host, port }: Address) {
    const splitter = new FrameSplitter((frame) => this.frames.push(new Reader(frame.raw(frame.remaining))));
    this.socket = connectSocket({ host, port, noDelay: true })
      .on("data", (chunk: Buffer) => splitter.push(chunk))
      .on("error", () => undefined);
    this.closed = new Promise((resolve) => this.socket.once("close", resolve));
    onTestFinished(() => void this.socket.destroy());
  }

  send(...requests: Request[]): void {
    this.socket.write(framesOf(requests));
  }

  async take(count: number): Promise<Reader[]> {
    await waitUntil(`${count} frames have come`, () => this.frames.length >= count || this.socket.closed);
    if (this.frames.length < count) throw new Error(`closed after ${this.frames.length} of ${count} frames`);
    return this.frames.splice(0, count);
  }

  async replies(count: number): Promise<Reply[]> {
    return (await this.take(count)).map((body) => ({ xid: body.int(), zxid: body.long(), error: body.int(), body }));
  }
}
