import type { Duplex } from "node:stream";
import { ErrorCode, OpCode, PASSWORD_BYTES } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";

const ERROR_NAMES = new Map<number, string>(Object.entries(ErrorCode).map(([name, code]) => [code, name]));

export interface LocalReply {
  readonly error: number;
  readonly body: Reader;
}

export function errorName(code: number): string {
  return ERROR_NAMES.get(code) ?? `error ${code}`;
}

/** A session of the server with itself, for one request at a time. It is opened when needed, and closed when idle. */
export class LocalSession {
  readonly #dial: () => Duplex;
  readonly #timeoutMs: number;
  #socket: Duplex | undefined;
  #grantedMs = 0;
  #xid = 0;
  #last: Promise<unknown> = Promise.resolve();
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(dial: () => Duplex, timeoutMs: number) {
    this.#dial = dial;
    this.#timeoutMs = timeoutMs;
  }

  /** The error is ConnectionLoss if the server gave no session or no reply. A write may then still apply. */
  send(opcode: number, writeBody: (body: Writer) => void): Promise<LocalReply> {
    const reply = this.#last.then(async () => {
      clearTimeout(this.#idleTimer);
      const answer = await this.#request(opcode, writeBody);
      if (opcode === OpCode.Close) this.#socket?.destroy();
      else this.#idleTimer = setTimeout(() => this.#closeSession(), this.#grantedMs / 3).unref();
      return answer;
    });
    this.#last = reply.catch(() => undefined);
    return reply;
  }

  #closeSession(): void {
    if (this.#socket?.destroyed === false) void this.send(OpCode.Close, () => undefined);
  }

  async #request(opcode: number, writeBody: (body: Writer) => void): Promise<LocalReply> {
    const socket = this.#socket?.destroyed === false ? this.#socket : await this.#open();
    this.#xid = (this.#xid % 0x7fffffff) + 1;
    const body = socket && (await exchange(socket, (to) => writeBody(to.int(this.#xid).int(opcode))));
    if (body === undefined) return { error: ErrorCode.ConnectionLoss, body: new Reader() };
    body.skip(4 + 8); // The xid and the zxid.
    return { error: body.int(), body };
  }

  async #open(): Promise<Duplex | undefined> {
    const socket = (this.#socket = this.#dial());
    const password = Buffer.alloc(PASSWORD_BYTES);
    const reply = await exchange(socket, (to) => to.int(0).long(0).int(this.#timeoutMs).long(0).buffer(password));
    if (reply === undefined) return undefined;
    reply.int(); // The protocol version.
    this.#grantedMs = reply.int();
    return socket;
  }
}

/** Sends a frame and waits for the next. No watch is ever set, so nothing else can come. */
function exchange(socket: Duplex, writeFrame: (to: Writer) => unknown): Promise<Reader | undefined> {
  const writer = new Writer();
  const start = writer.beginFrame();
  writeFrame(writer);
  writer.endFrame(start);
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let received = 0;
    const finish = (reply?: Reader): void => {
      socket.off("data", onData).off("close", onClose);
      resolve(reply);
    };
    const onClose = (): void => finish();
    const onData = (chunk: Buffer): void => {
      chunks.push(chunk);
      received += chunk.length;
      if (received < 4 || received < 4 + Buffer.concat(chunks, 4).readInt32BE()) return;
      finish(new Reader(chunks.length === 1 ? chunk : Buffer.concat(chunks), 4));
    };
    if (socket.destroyed) finish();
    else socket.on("data", onData).on("close", onClose).write(writer.take());
  });
}
