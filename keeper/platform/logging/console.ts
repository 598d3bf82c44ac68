import type { Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";

const MAX_UNREAD_BYTES = 1024 * 1024;
const FLUSH_TIMEOUT_MS = 500;

export type ConsoleStream = Writable & { readonly isTTY?: boolean };

/** Standard output, which may be closed or have a reader that has stopped reading. */
export class LogConsole {
  readonly #stream: ConsoleStream;
  #dropped = 0;

  constructor(stream: ConsoleStream) {
    this.#stream = stream;
    // There is nowhere left to report it, and unheard it would end the process.
    stream.on("error", () => undefined);
  }

  /** `describeGap` makes the line that stands in for those that were dropped. */
  write(line: string, describeGap: (lines: number) => string): void {
    if (this.#stream.writableLength > MAX_UNREAD_BYTES) {
      this.#dropped++;
      return;
    }
    this.#stream.write(this.#dropped === 0 ? line : describeGap(this.#dropped) + line);
    this.#dropped = 0;
  }

  async flush(): Promise<void> {
    if (this.#stream.writableLength === 0) return;
    const written = new Promise((resolve) => this.#stream.write("", resolve));
    await Promise.race([written, sleep(FLUSH_TIMEOUT_MS, undefined, { ref: false })]);
  }
}
