import type { Timer } from "../../../raft/ports.js";

export type Action = () => void;

/** Whoever an action belongs to, and who may put it off or drop it. */
export interface Actor {
  perform(action: Action): void;
}

class Appointment implements Timer {
  readonly atMs: number;
  readonly order: number;
  readonly actor: Actor | undefined;
  action: Action | undefined;

  constructor(atMs: number, order: number, action: Action, actor: Actor | undefined) {
    this.atMs = atMs;
    this.order = order;
    this.actor = actor;
    this.action = action;
  }

  cancel(): void {
    this.action = undefined;
  }

  precedes(other: Appointment): boolean {
    return this.atMs === other.atMs ? this.order < other.order : this.atMs < other.atMs;
  }
}

/** True time, which jumps from one appointment to the next. Those of the same instant keep their order. */
export class Clock {
  nowMs = 0;
  steps = 0;
  readonly #heap: Appointment[] = [];
  #made = 0;

  after(delayMs: number, action: Action, actor?: Actor): Timer {
    return this.at(this.nowMs + delayMs, action, actor);
  }

  at(atMs: number, action: Action, actor?: Actor): Timer {
    const heap = this.#heap;
    const appointment = new Appointment(Math.max(atMs, this.nowMs), this.#made++, action, actor);
    let place = heap.length;
    for (let parent = (place - 1) >> 1; place > 0 && appointment.precedes(heap[parent]); parent = (place - 1) >> 1) {
      heap[place] = heap[parent];
      place = parent;
    }
    heap[place] = appointment;
    return appointment;
  }

  step(): void {
    let next = this.#take();
    while (next.action === undefined) next = this.#take();
    this.nowMs = next.atMs;
    this.steps++;
    const appointment = next;
    if (appointment.actor === undefined) appointment.action?.();
    // A paused actor may cancel the appointment before it gets to it.
    else appointment.actor.perform(() => appointment.action?.());
  }

  #take(): Appointment {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (last === undefined) throw new Error("nothing is left to happen");
    if (last === first) return first;
    let place = 0;
    for (let child = 1; child < heap.length; child = 2 * place + 1) {
      if (child + 1 < heap.length && heap[child + 1].precedes(heap[child])) child++;
      if (!heap[child].precedes(last)) break;
      heap[place] = heap[child];
      place = child;
    }
    heap[place] = last;
    return first;
  }
}
