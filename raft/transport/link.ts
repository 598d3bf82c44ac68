import type { Lane, Logger, PeerAddress } from "../ports.js";
import type { ServerId } from "../types.js";
import { LaneStream, type LaneOwner } from "./lane-stream.js";
import type { Locator } from "./locate.js";
import type { PeerCredentials } from "./tls.js";

const LANES: readonly Lane[] = ["control", "bulk"];
export type Lanes = Partial<Record<Lane, LaneStream>>;

const FIRST_RETRY_MS = 20;
const LONGEST_RETRY_MS = 500;
const GREETING_TIMEOUT_MS = 5000;

export interface LinkOwner extends LaneOwner {
  readonly id: ServerId;
  readonly locator: Locator;
  readonly logger: Logger;
  credentials(): PeerCredentials | undefined;
  onUp(): void;
  /** After every failed attempt too. */
  onDown(wasUp: boolean): void;
  /** The same trouble comes up at every attempt. */
  warnOnce(message: string): void;
}

/** This server's streams to one peer, opened again whenever they break. The lanes go up and down together. */
export class Link {
  readonly address: PeerAddress;
  readonly #peer: ServerId;
  readonly #owner: LinkOwner;
  /** Aborting it hangs up. Undefined between attempts. */
  #attempt: AbortController | undefined;
  #lanes: Lanes | undefined;
  /** Until the next attempt, or until this one is given up. */
  #timer: NodeJS.Timeout | undefined;
  #retryMs = FIRST_RETRY_MS;
  #upSinceMs = 0;
  #onEnded: (() => void) | undefined;

  constructor(peer: ServerId, address: PeerAddress, owner: LinkOwner) {
    this.#peer = peer;
    this.address = address;
    this.#owner = owner;
    this.#connect();
  }

  /** Undefined unless the link is up. */
  get lanes(): Lanes | undefined {
    return this.#lanes;
  }

  /** The peer has shown that it is alive. */
  retryNow(): void {
    if (this.#onEnded !== undefined) return;
    this.#retryMs = FIRST_RETRY_MS;
    if (this.#attempt === undefined) this.#connect();
  }

  /** Resolves once the peer has read what was queued, which may be never. The link does not open again. */
  end(): Promise<void> {
    return new Promise((resolve) => {
      const streams = Object.values(this.#lanes ?? {});
      let open = streams.length;
      this.#onEnded = () => {
        if (--open > 0) return;
        this.destroy();
        resolve();
      };
      if (open === 0) this.#onEnded();
      for (const stream of streams) stream.end();
    });
  }

  destroy(): void {
    clearTimeout(this.#timer);
    this.#attempt?.abort();
    this.#attempt = undefined;
    this.#lanes = undefined;
  }

  #connect(): void {
    clearTimeout(this.#timer);
    const { signal } = (this.#attempt = new AbortController());
    this.#open(signal).catch((error: Error) => this.#fail(signal, error.message));
  }

  async #open(signal: AbortSignal): Promise<void> {
    const { dial } = await import("./grpc.js");
    const ip = await this.#owner.locator.locate(this.address, signal);
    if (signal.aborted) return;
    this.#timer = setTimeout(() => this.#fail(signal, "it does not answer"), GREETING_TIMEOUT_MS);

    const target = { ip, port: this.address.port, tls: this.#owner.credentials() };
    const lanes: Lanes = {};
    for (const lane of LANES) {
      const greeting = { from: this.#owner.id, to: this.#peer, lane };
      const hangUp = dial(target, greeting, {
        onAccepted: (channel) => {
          if (signal.aborted) return;
          lanes[lane] = new LaneStream(channel, this.#owner);
          if (lanes.control && lanes.bulk) this.#succeed(lanes);
        },
        onEnded: (reason) => this.#fail(signal, reason),
      });
      signal.addEventListener("abort", hangUp);
    }
  }

  #succeed(lanes: Lanes): void {
    clearTimeout(this.#timer);
    this.#lanes = lanes;
    this.#upSinceMs = performance.now();
    this.#owner.logger.info(`Connected to ${this.#name}`);
    this.#owner.onUp();
  }

  #fail(signal: AbortSignal, reason: string): void {
    if (signal.aborted) return;
    if (this.#onEnded !== undefined) return this.#onEnded();
    const wasUp = this.#lanes !== undefined;
    // A link that breaks as soon as it is up backs off like one that does not come up.
    if (wasUp && performance.now() - this.#upSinceMs > LONGEST_RETRY_MS) this.#retryMs = FIRST_RETRY_MS;
    this.destroy();
    this.#timer = setTimeout(() => this.#connect(), this.#retryMs);
    this.#retryMs = Math.min(LONGEST_RETRY_MS, this.#retryMs * 1.5);
    if (wasUp) this.#owner.logger.info(`Lost the connection to ${this.#name}: ${reason}`);
    else this.#owner.warnOnce(`Cannot reach ${this.#name}, and will keep trying: ${reason}`);
    this.#owner.onDown(wasUp);
  }

  get #name(): string {
    return `server ${this.#peer} at ${this.address.host}:${this.address.port}`;
  }
}
