import { createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import type { Lane, Logger, PeerAddress } from "../ports.js";
import type { ServerId } from "../types.js";
import type { Keyring } from "./challenge.js";
import { dial } from "./grpc.js";
import { LaneStream, type LaneOwner, type Lanes } from "./lane-stream.js";
import type { Locator } from "./locate.js";
import { watchSilence } from "./silence.js";

const LANES: readonly Lane[] = ["control", "bulk"];

const FIRST_RETRY_MS = 20;
const LONGEST_RETRY_MS = 500;
const GREETING_TIMEOUT_MS = 5000;

export interface LinkOwner extends LaneOwner {
  readonly id: ServerId;
  readonly instance: string;
  readonly locator: Locator;
  readonly logger: Logger;
  readonly keyring: Keyring | undefined;
  readonly checksName: boolean;
  tls(): SecureContextOptions | undefined;
  /** A running total of the bytes from this run of the peer, on the connections that it opened. */
  bytesFrom(instance: string): number;
  onUp(instance: string | undefined): void;
  /** The link broke, or an attempt to open it failed. */
  onDown(wasUp: boolean): void;
  /** Drops repeats, since each attempt tends to fail for the same reason. */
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
  /** Between attempts it starts the next. During one it is the deadline for the answer. */
  #timer: NodeJS.Timeout | undefined;
  #retryMs = FIRST_RETRY_MS;
  #upSinceMs = 0;
  /** Set by `end`, and called as each stream ends. */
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

  /** Cuts the back-off short, for when the peer has shown that it is alive. */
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
    const { locator, checksName, keyring } = this.#owner;
    const located = await locator.locate(this.address, this.#secureContext(), signal, checksName);
    const target = { ...located, login: keyring?.own };
    if (signal.aborted) return;
    this.#timer = setTimeout(() => this.#fail(signal, "it does not answer"), GREETING_TIMEOUT_MS);

    const accepted: Partial<Record<Lane, LaneStream>> = {};
    for (const lane of LANES) {
      const greeting = { from: this.#owner.id, to: this.#peer, lane, instance: this.#owner.instance };
      const hangUp = dial(target, greeting, {
        onAccepted: (channel, instance) => {
          accepted[lane] = new LaneStream(channel, this.#owner);
          const { control, bulk } = accepted;
          if (control === undefined || bulk === undefined) return;
          if (instance !== undefined) this.#watch({ control, bulk }, instance, signal);
          this.#succeed({ control, bulk }, instance);
        },
        onEnded: (reason) => this.#fail(signal, reason),
      });
      signal.addEventListener("abort", () => {
        hangUp();
        accepted[lane]?.end();
      });
    }
  }

  #secureContext(): SecureContext | undefined {
    const options = this.#owner.tls();
    return options && createSecureContext(options);
  }

  /**
   * gRPC shows a caller whole frames, not bytes, so one lane may look silent while a large frame arrives. Frames on
   * either lane therefore count, and so do bytes on the peer's own connections. The callee does see bytes, and closes
   * both lanes if one falls silent.
   */
  #watch({ control, bulk }: Lanes, instance: string, signal: AbortSignal): void {
    const stopWatching = watchSilence(
      () => control.framesReceived + bulk.framesReceived + this.#owner.bytesFrom(instance),
      () => this.#fail(signal, "it has fallen silent"),
    );
    signal.addEventListener("abort", stopWatching);
  }

  #succeed(lanes: Lanes, instance: string | undefined): void {
    clearTimeout(this.#timer);
    this.#lanes = lanes;
    this.#upSinceMs = performance.now();
    this.#owner.logger.info(`Connected to ${this.#name}`);
    this.#owner.onUp(instance);
  }

  #fail(signal: AbortSignal, reason: string): void {
    if (signal.aborted) return;
    if (this.#onEnded !== undefined) return this.#onEnded();
    const wasUp = this.#lanes !== undefined;
    // Only a link that held for a while resets the back-off, or one that keeps breaking would be redialled in a spin.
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
