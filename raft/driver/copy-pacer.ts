import type { Host } from "./host.js";

const BYTES_AT_ONCE = 4 * 1024 * 1024;
const PAUSE_TURNS = 3;

/**
 * Sending or storing an entry copies it several times. For a large entry that adds up over the peers and the disk, so the
 * jobs run in order, with a pause around every few megabytes.
 */
export class CopyPacer {
  readonly #host: Host;
  readonly #waiting: { readonly bytes: number; readonly run: () => void }[] = [];
  #isPausing = false;
  #hasJustPaused = false;

  constructor(host: Host) {
    this.#host = host;
  }

  add(entries: readonly { readonly payload: Buffer }[], run: () => void): void {
    this.#waiting.push({ bytes: entries.reduce((total, { payload }) => total + payload.length, 0), run });
  }

  flush(): void {
    if (this.#isPausing) return;
    for (let bytes = 0; this.#waiting.length > 0; this.#hasJustPaused = false) {
      bytes += this.#waiting[0].bytes;
      if (bytes > BYTES_AT_ONCE && !this.#hasJustPaused) return this.#pause();
      this.#waiting.shift()!.run();
    }
  }

  /** Long enough for the transport to finish its own copies, and for the requests that arrived meanwhile to be answered. */
  #pause(turns = PAUSE_TURNS): void {
    const { runtime, wake } = this.#host;
    this.#isPausing = true;
    runtime.endOfTurn(() => {
      if (turns > 1) return this.#pause(turns - 1);
      this.#isPausing = false;
      this.#hasJustPaused = true;
      wake();
    });
  }
}
