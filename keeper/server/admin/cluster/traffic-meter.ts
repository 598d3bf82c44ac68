import type { Runtime, Timer } from "../../../../raft/ports.js";
import type { RequestMetrics } from "../../connections/host.js";
import { TrafficWindow } from "./traffic-window.js";

export const MIN_WINDOW_MS = 1000;
export const IDLE_MS = 15_000;

export interface Reading {
  readonly window: TrafficWindow;
  readonly windowMs: number;
}

interface OpenWindow {
  readonly window: TrafficWindow;
  readonly sinceMs: number;
}

/** Counts requests only while somebody looks: from the first `read` until there has been none for a while. */
export class TrafficMeter {
  readonly #metrics: Pick<RequestMetrics, "observeReply">;
  readonly #runtime: Runtime;
  #open: OpenWindow | undefined;
  #last: Reading | undefined;
  #idleTimer: Timer | undefined;

  constructor(metrics: Pick<RequestMetrics, "observeReply">, runtime: Runtime) {
    this.#metrics = metrics;
    this.#runtime = runtime;
  }

  /** The requests since the last reading. Those who ask within a second of that share it, and the first waits a second. */
  async read(): Promise<Reading> {
    const runtime = this.#runtime;
    this.#idleTimer?.cancel();
    this.#idleTimer = runtime.after(IDLE_MS, () => this.stop());
    const open = this.#open ?? this.#begin();
    const leftMs = open.sinceMs + MIN_WINDOW_MS - runtime.monotonicMs();
    if (leftMs > 0 && this.#last !== undefined) return this.#last;
    if (leftMs > 0) await new Promise<void>((resolve) => runtime.after(leftMs, resolve));
    if (this.#last?.window === open.window) return this.#last;
    this.#last = { window: open.window, windowMs: Math.round(runtime.monotonicMs() - open.sinceMs) };
    if (this.#open === open) this.#begin();
    return this.#last;
  }

  stop(): void {
    this.#idleTimer?.cancel();
    this.#metrics.observeReply = this.#open = this.#last = undefined;
  }

  #begin(): OpenWindow {
    const window = new TrafficWindow(() => this.#runtime.random());
    this.#metrics.observeReply = (from, request, error, replyBytes): void =>
      window.count(from, request, error, replyBytes);
    return (this.#open = { window, sinceMs: this.#runtime.monotonicMs() });
  }
}
