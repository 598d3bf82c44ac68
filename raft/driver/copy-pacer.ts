import type { Host } from "./host.js";

const BYTES_AT_ONCE = 4 * 1024 * 1024;
/** A timer, unlike the next turn, lets replies that are waiting go out first. */
const PAUSE_MS = 1;

/**
 * Sending or storing an entry copies it several times. For a large entry that adds up over the peers and the disk, so the
 * jobs run in order with a pause after every few megabytes.
 */
export class CopyPacer {
  readonly #host: Host;
  readonly #waiting: (() => number)[] = [];
  #isPausing = false;

  constructor(host: Host) {
    this.#host = host;
  }

  /** `job` returns how many bytes it handled. */
  add(job: () => number): void {
    this.#waiting.push(job);
  }

  flush(): void {
    if (this.#isPausing) return;
    let bytes = 0;
    while (bytes < BYTES_AT_ONCE && this.#waiting.length > 0) bytes += this.#waiting.shift()!();
    if (bytes < BYTES_AT_ONCE) return;
    this.#isPausing = true;
    this.#host.runtime.after(PAUSE_MS, () => {
      this.#isPausing = false;
      this.#host.wake();
    });
  }
}
