import { setMaxListeners } from "node:events";
import { KeeperError } from "./error.js";

/**
 * A server expires a session one timeout after it last heard from the client. Keeper may still answer a ping for a
 * quarter of that after it last reached its leader, so an answer proves less than the whole timeout.
 */
const PROVEN_SHARE = 2 / 3;

/** The time for which the session is certainly alive. It goes by the clock, so that a pause of this process counts. */
export class Lease {
  readonly #onLapse: () => void;
  #period = new AbortController();
  #endsAtMs = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(onLapse: () => void) {
    this.#onLapse = onLapse;
  }

  /** Aborts when the present unbroken period of certainty ends. */
  get signal(): AbortSignal {
    this.check();
    return this.#period.signal;
  }

  /** A request that was sent at that time has been answered. */
  renew(sentAtMs: number, timeoutMs: number): void {
    if (this.#timer !== undefined && performance.now() >= this.#endsAtMs) return this.check();
    if (this.#period.signal.aborted) this.#period = new AbortController();
    this.#endsAtMs = sentAtMs + timeoutMs * PROVEN_SHARE;
    // Each lock listens.
    setMaxListeners(0, this.#period.signal);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#lapse(), this.#endsAtMs - performance.now());
  }

  /** For code that runs after a pause, before the timer has had its turn. */
  check(): void {
    if (this.#timer !== undefined && performance.now() >= this.#endsAtMs) this.#lapse();
  }

  end(reason: KeeperError): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#period.abort(reason);
  }

  #lapse(): void {
    this.end(new KeeperError("SessionInDoubt", "no server has answered for two thirds of the session timeout"));
    this.#onLapse();
  }
}
