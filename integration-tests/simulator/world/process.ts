import type { Runtime, Timer } from "../../../raft/ports.js";
import type { Action, Actor } from "./clock.js";
import type { World } from "./world.js";

export const WALL_EPOCH_MS = 1_800_000_000_000;

/** What outlasts a restart of the process. */
export interface MachineClock {
  /** Monotonic milliseconds per true one. */
  readonly rate: number;
  wallOffsetMs: number;
}

/** One run of a server's program: its view of time, and the means to freeze or end it. */
export class Process implements Runtime, Actor {
  alive = true;
  hasPaused = false;
  readonly #world: World;
  readonly #machine: MachineClock;
  readonly #originMs: number;
  readonly #longestTurnMs: number;
  #turnEndsAtMs = 0;
  #backlog: Action[] | undefined;

  /** What arrives within `longestTurnMs` may be handled in one turn of the event loop. */
  constructor(world: World, machine: MachineClock, longestTurnMs: number) {
    this.#world = world;
    this.#machine = machine;
    this.#originMs = world.nowMs;
    this.#longestTurnMs = longestTurnMs;
  }

  get paused(): boolean {
    return this.#backlog !== undefined;
  }

  perform(action: Action): void {
    if (this.#backlog) this.#backlog.push(action);
    else if (this.alive) action();
  }

  pause(): void {
    this.hasPaused = true;
    this.#backlog ??= [];
  }

  resume(): void {
    const backlog = this.#backlog ?? [];
    this.#backlog = undefined;
    for (const action of backlog) this.deliverAt(this.#world.nowMs, action);
  }

  monotonicMs(): number {
    return (this.#world.nowMs - this.#originMs) * this.#machine.rate;
  }

  wallMs(): number {
    return Math.floor(WALL_EPOCH_MS + this.#world.nowMs + this.#machine.wallOffsetMs);
  }

  /** Like `setTimeout`, it takes a millisecond at least and is never exact. */
  after(delayMs: number, action: Action): Timer {
    const { clock, random } = this.#world;
    return clock.after(Math.max(delayMs, 1) / this.#machine.rate + random.between(0.01, 0.5), action, this);
  }

  endOfTurn(action: Action): void {
    const { clock, random } = this.#world;
    if (this.#turnEndsAtMs < clock.nowMs) this.#turnEndsAtMs = clock.nowMs + random.between(0, this.#longestTurnMs);
    clock.at(this.#turnEndsAtMs, action, this);
  }

  /** A slice of a long request takes time, in which messages arrive and faults strike. */
  prolongTurn(): void {
    const { clock, random } = this.#world;
    this.#turnEndsAtMs = Math.max(this.#turnEndsAtMs, clock.nowMs + random.scaled(0.02, 4));
  }

  /** For what comes from outside: a message, or the end of a disk operation. */
  deliverAt(atMs: number, action: Action): void {
    this.#world.clock.at(atMs, action, this);
  }

  random(): number {
    return this.#world.random.fraction();
  }

  randomBytes(count: number): Buffer {
    return this.#world.random.bytes(count);
  }
}
