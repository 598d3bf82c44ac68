import type { Writable } from "node:stream";

const MAX_UNREAD_BYTES = 1024 * 1024;

export type ConsoleStream = Writable & { readonly isTTY?: boolean };

/** Standard output, which may be closed or have a reader that has stopped reading. */
export class LogConsole {
  readonly #stream: ConsoleStream;
  #dropped = 0;

  constructor(stream: ConsoleStream) {
    this.#stream = stream;
    // An error without a listener would end the process, and there is nowhere left to report it.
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
    await new Promise((resolve) => this.#stream.write("", resolve));
  }
}
