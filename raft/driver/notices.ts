import type { Notice } from "../core/io.js";
import type { Logger, Runtime } from "../ports.js";

const REPEAT_MS = 10_000;
const MAX_TOPICS = 256;

/** Logs the core's notices. One with a topic is repeated only now and again. */
export class Notices {
  readonly #logger: Logger;
  readonly #runtime: Runtime;
  readonly #saidAtMs = new Map<string, number>();

  constructor(logger: Logger, runtime: Runtime) {
    this.#logger = logger;
    this.#runtime = runtime;
  }

  log({ level, text, topic }: Notice): void {
    if (topic !== undefined) {
      const nowMs = this.#runtime.monotonicMs();
      if (nowMs < (this.#saidAtMs.get(topic) ?? -Infinity) + REPEAT_MS) return;
      if (this.#saidAtMs.size >= MAX_TOPICS) this.#saidAtMs.clear();
      this.#saidAtMs.set(topic, nowMs);
    }
    this.#logger[level](text);
  }
}
