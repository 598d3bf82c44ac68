import type { Logger } from "../../../../raft/ports.js";
import type { UploadFigures } from "./figures.js";

const REPEAT_FAULT_MS = 60_000;

interface JobOptions {
  /** Completes "Cannot …" in the log. */
  readonly what: string;
  readonly retryMs: number;
  readonly logger: Logger;
  readonly figures: Pick<UploadFigures, "failures">;
}

/** Background work on a store: one attempt at a time, a pause after a failure, and one line a minute about it. */
export class Job {
  readonly #options: JobOptions;
  #attempt: Promise<void> | undefined;
  #failure: { readonly atMs: number; readonly loggedAtMs: number } | undefined;

  constructor(options: JobOptions) {
    this.#options = options;
  }

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  get isReady(): boolean {
    return !this.#attempt && performance.now() >= (this.#failure?.atMs ?? -Infinity) + this.#options.retryMs;
  }

  async idle(): Promise<void> {
    await this.#attempt;
  }

  /** Never rejects. The task gives false if it had to wait for something, and so has not shown that the store works. */
  run(task: () => Promise<boolean>): Promise<void> {
    return (this.#attempt ??= task()
      .then(
        (hasWorked) => (hasWorked ? this.#succeed() : undefined),
        (error: Error) => this.#fail(error),
      )
      .finally(() => (this.#attempt = undefined)));
  }

  #succeed(): void {
    if (this.#failure) this.#options.logger.info(`Able to ${this.#options.what} again`);
    this.#failure = undefined;
  }

  #fail(error: Error): void {
    const { what, logger, figures } = this.#options;
    const atMs = performance.now();
    let loggedAtMs = this.#failure?.loggedAtMs ?? -Infinity;
    if (atMs >= loggedAtMs + REPEAT_FAULT_MS) {
      logger.error(`Cannot ${what}: ${error.message}`);
      loggedAtMs = atMs;
    }
    figures.failures++;
    this.#failure = { atMs, loggedAtMs };
  }
}
