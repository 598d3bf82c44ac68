import type { Logger } from "../../../../raft/ports.js";
import type { UploadFigures } from "./figures.js";

const REPEAT_FAULT_MS = 60_000;
const NEW_FAULT_MS = 10_000;

interface JobOptions {
  /** Completes "Cannot …" in the log. */
  readonly what: string;
  readonly retryMs: number;
  readonly logger: Logger;
  readonly figures: Pick<UploadFigures, "failures">;
}

/** Background work on a store: one attempt at a time, a pause after a failure, and few lines in the log. */
export class Job {
  readonly #options: JobOptions;
  #attempt: Promise<void> | undefined;
  #failedAtMs: number | undefined;
  #logged: { readonly atMs: number; readonly message: string } | undefined;

  constructor(options: JobOptions) {
    this.#options = options;
  }

  get isFailing(): boolean {
    return this.#failedAtMs !== undefined;
  }

  get isReady(): boolean {
    return !this.#attempt && performance.now() >= (this.#failedAtMs ?? -Infinity) + this.#options.retryMs;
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
    if (this.isFailing) this.#options.logger.info(`Able to ${this.#options.what} again`);
    this.#failedAtMs = undefined;
    this.#logged = undefined;
  }

  #fail({ message }: Error): void {
    const { what, logger, figures } = this.#options;
    const atMs = performance.now();
    figures.failures++;
    this.#failedAtMs = atMs;
    const logged = this.#logged;
    if (logged && atMs < logged.atMs + (message === logged.message ? REPEAT_FAULT_MS : NEW_FAULT_MS)) return;
    logger.error(`Cannot ${what}: ${message}`);
    this.#logged = { atMs, message };
  }
}
