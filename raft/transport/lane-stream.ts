import type { PeerAddress } from "../ports.js";
import type { Frame } from "./frame.js";

/** A message is refused once this much waits on its lane. */
export const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
export const MAX_MESSAGE_BYTES = 1024 * 1024 * 1024;
/** What a waiting message costs beyond its bytes, so that many small ones reach the limit too. */
const BYTES_PER_MESSAGE = 128;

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

/** Either end of an accepted gRPC stream. What is sent while a frame is being written shares the next frame. */
export class LaneStream {
  readonly #channel: FrameChannel;
  readonly #owner: LaneOwner;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #flushing = false;
  #ending = false;
  #announced: PeerAddress | undefined;
  #replyAddress: PeerAddress | undefined;

  constructor(channel: FrameChannel, owner: LaneOwner) {
    this.#channel = channel;
    this.#owner = owner;
    channel.listen(({ messages, replyAddress }) => {
      if (replyAddress !== undefined) this.#replyAddress = parseAddress(replyAddress);
      for (const message of messages) owner.onMessage(message, this.#replyAddress);
    });
  }

  send(message: Buffer): boolean {
    if (this.#ending || this.#queuedBytes >= MAX_QUEUED_BYTES || message.length > MAX_MESSAGE_BYTES) return false;
    this.#queue.push(message);
    this.#queuedBytes += message.length + BYTES_PER_MESSAGE;
    if (!this.#flushing) process.nextTick(this.#flush);
    this.#flushing = true;
    return true;
  }

  /** Sends what is queued and then ends this direction. */
  end(): void {
    this.#ending = true;
    if (!this.#flushing) this.#flush();
  }

  readonly #flush = (): void => {
    const messages = this.#queue;
    this.#flushing = messages.length > 0;
    if (messages.length === 0) {
      if (this.#ending) this.#channel.end();
      return;
    }
    this.#queue = [];
    this.#queuedBytes = 0;
    this.#channel.write({ messages, replyAddress: this.#addressNews() }, this.#flush);
  };

  #addressNews(): string | undefined {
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
