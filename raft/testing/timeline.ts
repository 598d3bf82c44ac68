import type { Timer } from "../ports.js";

const MAX_STEPS_PER_INSTANT = 10_000;

/** Made-up time. Actions of one instant run in the order in which they were planned. */
export class Timeline {
  nowMs = 0;
  #planned: { atMs: number; action: () => void }[] = [];

  after(delayMs: number, action: () => void): Timer {
    const item = { atMs: this.nowMs + delayMs, action };
    this.#planned.splice(this.#planned.findLastIndex(({ atMs }) => atMs <= item.atMs) + 1, 0, item);
    return { cancel: () => void (this.#planned = this.#planned.filter((other) => other !== item)) };
  }

  /** Returns whether `isDone` came true within the time. */
  async run(durationMs: number, isDone: () => boolean): Promise<boolean> {
    const endMs = this.nowMs + durationMs;
    for (let steps = 0; steps < MAX_STEPS_PER_INSTANT; steps++) {
      // Lets every promise that is ready run its course.
      await new Promise((resolve) => process.nextTick(resolve));
      if (isDone()) return true;
      const next = this.#planned.at(0);
      if (!next || next.atMs > endMs) {
        this.nowMs = endMs;
        return false;
      }
      if (next.atMs > this.nowMs) steps = 0;
      this.nowMs = next.atMs;
      this.#planned.shift();
      next.action();
    }
    throw new Error("a server is busy without end");
  }
}
