import type { Input } from "../../raft/core/io.js";
import type { ServerId } from "../../raft/types.js";
import type { Portrait } from "./portrait.js";
import { lastWriteIndex } from "./referee.js";
import type { Event, Machine, Server } from "./server.js";
import type { Tables } from "./tables.js";
import { Violation } from "./violation.js";

/** No exchange between a few servers takes this many steps, unless it never ends. */
const MAX_STEPS_TO_REST = 500;

export interface Context {
  readonly tables: Tables;
  losesGreetings: boolean;
  /** Set while a trace is told. */
  narrate?: (event: Event) => void;
}

/** One state of the search. Its numbers stand for values in the tables. */
export class World {
  readonly context: Context;
  /** By server id, from 1. */
  states: number[] = [];
  /** Messages and disk work under way, oldest first. */
  due: number[] = [];
  /** Those that may come at any later time, or never. */
  late: number[] = [];
  /** A bit for each server on the far side of the partition. */
  cut = 0;
  era = 0;
  ledger = 0;

  constructor(context: Context) {
    this.context = context;
  }

  get key(): string {
    return [...this.states, this.cut, this.era, this.ledger, this.due.length, ...this.due, ...this.late].join();
  }

  get ids(): ServerId[] {
    return this.states.map((_, at) => at + 1);
  }

  copy(): World {
    const world = new World(this.context);
    world.states = this.states.slice();
    world.due = this.due.slice();
    world.late = this.late.slice();
    world.cut = this.cut;
    world.era = this.era;
    world.ledger = this.ledger;
    return world;
  }

  server(id: ServerId): Server {
    return this.context.tables.servers.values[this.states[id - 1]];
  }

  portrait(id: ServerId): Portrait {
    return this.context.tables.portrait(this.states[id - 1]);
  }

  lastWriteIndex(id: ServerId): number {
    return lastWriteIndex(this.context.tables.ledgers.values[this.ledger], this.portrait(id).history);
  }

  happen(number: number): void {
    const { tables, losesGreetings, narrate } = this.context;
    const event = tables.events.values[number];
    narrate?.(event);
    const { state, events } = tables.transition(this.states[event.at - 1], number, this.era);
    this.#become(event.at, state);
    for (const next of events) {
      const caused = tables.events.values[next];
      if (!this.#isCutOff(caused) && !(losesGreetings && caused.kind === "envelope" && caused.onlyGreets)) {
        this.due.push(next);
      }
    }
  }

  cause(event: Event): void {
    this.happen(this.context.tables.events.numberOf(event));
  }

  input(at: ServerId, input: Input): void {
    this.cause({ kind: "input", at, input });
  }

  /** Lets all that is due happen in order, until nothing is. */
  settle(): void {
    for (let steps = 0; this.due.length > 0; steps++) {
      if (steps === MAX_STEPS_TO_REST) throw new Violation("comes to rest", "messages go to and fro without end");
      this.happen(this.due.shift()!);
    }
  }

  delay(events: readonly number[]): void {
    this.late = [...this.late, ...events].sort((left, right) => left - right);
  }

  /** What is due across the new cut is lost. Nobody is told of a cut, but both sides are told when it heals. */
  partition(cut: number): void {
    const before = this.cut;
    this.cut = cut;
    this.due = this.due.filter((number) => !this.#isCutOff(this.context.tables.events.values[number]));
    for (const id of this.ids) {
      for (const peer of this.ids) if (isAcross(before, id, peer) && !isAcross(cut, id, peer)) this.connect(id, peer);
    }
  }

  /** Kills the process and starts another. Its disk work is lost, and messages to it may still arrive. */
  async restart(id: ServerId, changes: Partial<Machine>): Promise<void> {
    const { tables } = this.context;
    const survives = (number: number): boolean => {
      const { kind, at } = tables.events.values[number];
      return at !== id || kind === "envelope";
    };
    this.due = this.due.filter(survives);
    this.late = this.late.filter(survives);
    this.#become(id, await tables.start({ ...this.server(id), ...changes }));
    for (const peer of this.ids) {
      if (peer === id || isAcross(this.cut, id, peer)) continue;
      this.input(peer, { kind: "disconnected", peer: id });
      this.connect(peer, id);
      this.connect(id, peer);
    }
  }

  connect(id: ServerId, peer: ServerId): void {
    this.input(id, { kind: "connected", peer });
  }

  #become(id: ServerId, state: number): void {
    const before = this.states[id - 1];
    this.states[id - 1] = state;
    this.ledger = this.context.tables.judge(this.ledger, before, this.states, this.era);
  }

  #isCutOff(event: Event): boolean {
    return event.kind === "envelope" && (event.at > this.states.length || isAcross(this.cut, event.from, event.at));
  }
}

function isAcross(cut: number, left: ServerId, right: ServerId): boolean {
  return ((cut >> left) & 1) !== ((cut >> right) & 1);
}
