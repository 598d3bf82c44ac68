import type { Lane, PeerAddress } from "../ports.js";
import type { Frame } from "./frame.js";
import { KEEP_ALIVE_MS } from "./silence.js";

/** A message is refused once this much waits on its lane. */
export const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
const MAX_MESSAGE_BYTES = 1024 * 1024 * 1024;
/** The most that is accepted. A sender may put all that it has queued, and its address, into one frame. */
export const MAX_FRAME_BYTES = MAX_QUEUED_BYTES + MAX_MESSAGE_BYTES + 1024;
/** A frame is delivered only when whole. On a slow link, larger ones would hold back the first of their messages. */
const SHARED_FRAME_BYTES = 256 * 1024;
/** How long a stream that is being closed gets to send what is queued. */
export const FLUSH_TIMEOUT_MS = 250;
/** What a waiting message costs beyond its bytes, so that many small ones reach the limit too. */
const BYTES_PER_MESSAGE = 128;
const LARGE_BYTES = 4 * 1024 * 1024;

/** A gRPC call, seen from either end. Once it has ended, it ignores whatever it is given. */
export interface FrameChannel {
  listen(onFrame: (frame: Frame) => void): void;
  write(frame: Frame, done: () => void): void;
  end(): void;
}

export interface LaneOwner {
  /** This server's address as others should dial it. */
  ownAddress(): PeerAddress | undefined;
  onMessage(message: Buffer, replyAddress: PeerAddress | undefined): void;
}

export type Lanes = Readonly<Record<Lane, LaneStream>>;

/** Either end of an accepted gRPC stream. What is sent while a frame is being written shares the next frame. */
export class LaneStream {
  readonly #channel: FrameChannel;
  readonly #owner: LaneOwner;
  readonly #keepAlive = setInterval(() => this.#flushing || this.#write([]), KEEP_ALIVE_MS).unref();
  readonly #queue: Buffer[] = [];
  #framesReceived = 0;
  #queuedBytes = 0;
  #flushing = false;
  #ending = false;
  #announced: PeerAddress | undefined;
  #replyAddress: PeerAddress | undefined;

  constructor(channel: FrameChannel, owner: LaneOwner) {
    this.#channel = channel;
    this.#owner = owner;
    channel.listen(({ messages, replyAddress }) => {
      this.#framesReceived++;
      if (replyAddress !== undefined) this.#replyAddress = parseAddress(replyAddress);
      for (const message of messages) owner.onMessage(message, this.#replyAddress);
    });
  }

  get framesReceived(): number {
    return this.#framesReceived;
  }

  send(message: Buffer): boolean {
    if (this.#ending || this.#queuedBytes >= MAX_QUEUED_BYTES || message.length > MAX_MESSAGE_BYTES) return false;
    this.#queue.push(message);
    this.#queuedBytes += message.length + BYTES_PER_MESSAGE;
    if (!this.#flushing) this.#flushSoon();
    this.#flushing = true;
    return true;
  }

  /** Sends what is queued and then ends this direction. A stream that has broken must be ended too. */
  end(): void {
    this.#ending = true;
    clearInterval(this.#keepAlive);
    if (!this.#flushing) this.#flush();
  }

  /** Its sender has just copied a large message, and the frame copies it twice more. Those get a turn of their own. */
  #flushSoon(): void {
    if (this.#queuedBytes < LARGE_BYTES) process.nextTick(this.#flush);
    else setImmediate(() => setImmediate(this.#flush));
  }

  readonly #flush = (): void => {
    this.#flushing = false;
    if (this.#queue.length > 0) this.#write(this.#takeMessages());
    else if (this.#ending) this.#channel.end();
  };

  /** One message at least, then as many as fit a frame. */
  #takeMessages(): Buffer[] {
    let count = 0;
    let bytes = 0;
    for (const { length } of this.#queue) {
      if (count > 0 && bytes + length > SHARED_FRAME_BYTES) break;
      count++;
      bytes += length;
    }
    this.#queuedBytes -= bytes + count * BYTES_PER_MESSAGE;
    return this.#queue.splice(0, count);
  }

  #write(messages: readonly Buffer[]): void {
    this.#flushing = true;
    this.#channel.write({ messages, replyAddress: this.#changedAddress() }, this.#flush);
  }

  /** This server's address, unless the other end has been told it already. */
  #changedAddress(): string | undefined {
    const own = this.#owner.ownAddress();
    if (own === this.#announced) return undefined;
    this.#announced = own;
    return own === undefined ? "" : `${own.host}:${own.port}`;
  }
}

function parseAddress(text: string): PeerAddress | undefined {
  const parts = /^([!-~]{1,255}):(\d{1,5})$/.exec(text);
  return parts === null ? undefined : { host: parts[1], port: Number(parts[2]) };
}
