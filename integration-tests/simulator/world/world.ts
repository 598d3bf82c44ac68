import { type Action, Clock } from "./clock.js";
import { Random } from "./random.js";

const POLL_MS = 25;
/** Far more than any sound run takes. */
const MAX_STEPS = 1_000_000;

/** A promise of the product does not hold. `rule` names the check. */
export class Violation extends Error {
  readonly rule: string;

  constructor(rule: string, details: string) {
    super(`${rule}: ${details}`);
    this.rule = rule;
  }
}

/** A rule is broken for a cause that Keeper does not promise to survive. What follows cannot be judged. */
export class Excused extends Error {}

export type Tracer = (line: string) => void;

/** What all parts of a run share: time, chance, the trace and the verdict. */
export class World {
  readonly clock = new Clock();
  readonly random: Random;
  /** How often each fault and notable event has happened. */
  readonly reached = new Map<string, number>();
  /** Call it as `trace?.(…)`, so that no text is built unless it is wanted. */
  readonly trace: ((who: string, text: string) => void) | undefined;
  /** Told of each event that `reach` counts for a server. */
  onReached: ((event: string, serverId: number) => void) | undefined;
  /** Names what excuses the breach of a rule, if anything does. */
  excuseFor: ((rule: string) => string | undefined) | undefined;
  #failure: Error | undefined;

  constructor(seed: number, tracer?: Tracer) {
    this.random = new Random(seed);
    this.trace =
      tracer && ((who, text) => tracer(`${this.clock.nowMs.toFixed(2).padStart(9)}  ${who.padEnd(9)} ${text}`));
  }

  get nowMs(): number {
    return this.clock.nowMs;
  }

  reach(event: string, serverId?: number): void {
    this.reached.set(event, (this.reached.get(event) ?? 0) + 1);
    if (serverId !== undefined) this.onReached?.(event, serverId);
  }

  /** Ends the run after this step. It does not throw, since the code under test might catch that. */
  violate(rule: string, details: string): void {
    if (this.#failure) return;
    const cause = this.excuseFor?.(rule);
    if (cause === undefined) return this.fail(new Violation(rule, details));
    this.trace?.("referee", `excuses, by "${cause}": ${rule}: ${details}`);
    this.reach(`excused: ${cause}`);
    this.fail(new Excused(cause));
  }

  fail(error: unknown): void {
    this.#failure ??= error instanceof Error ? error : new Error(String(error));
  }

  /** Repeats `action` until it returns true. */
  poll(intervalMs: number, action: () => boolean): void {
    this.clock.after(intervalMs, () => action() || this.poll(intervalMs, action));
  }

  /** Takes steps until there is no obstacle. If there still is one after `limitMs`, that breaks `rule`. */
  async waitFor(rule: string, obstacle: () => string | undefined, limitMs: number): Promise<void> {
    const deadlineMs = this.nowMs + limitMs;
    let isOver = false;
    this.poll(POLL_MS, () => {
      const found = obstacle();
      if (found !== undefined && this.nowMs >= deadlineMs) this.violate(rule, `after ${limitMs} ms, ${found}`);
      return (isOver = found === undefined);
    });
    await this.runWhile(() => !isOver);
  }

  async runFor(durationMs: number): Promise<void> {
    let isOver = false;
    this.clock.after(durationMs, () => (isOver = true));
    await this.runWhile(() => !isOver);
  }

  /**
   * Node runs a `nextTick` that was queued by a microtask only once no microtask is left. So every promise that a step
   * has settled runs its course before the next step, and real time plays no part.
   */
  runWhile(condition: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const afterMicrotasks: Action = () => process.nextTick(step);
      const step: Action = () => {
        if (this.clock.steps > MAX_STEPS) this.violate("no busy loop", `the run has taken ${MAX_STEPS} steps`);
        if (this.#failure !== undefined) return reject(this.#failure);
        if (!condition()) return resolve();
        try {
          this.clock.step();
        } catch (error) {
          this.fail(error);
        }
        void SETTLED.then(afterMicrotasks);
      };
      void SETTLED.then(afterMicrotasks);
    });
  }
}

const SETTLED = Promise.resolve();
