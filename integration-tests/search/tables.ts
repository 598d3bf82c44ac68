/**
 * A server's next state follows from its state and one event. So each such pair runs the core once, and is looked up from
 * then on. The referee's verdicts are kept in the same way.
 */
import { Numbering } from "./numbering.js";
import { Fingerprints } from "./object-graph.js";
import { type Portrait, portraitOf } from "./portrait.js";
import { EMPTY_LEDGER, judgeStep, type Ledger } from "./referee.js";
import { type Event, type Machine, Server } from "./server.js";
import { Violation } from "./violation.js";

interface Transition {
  readonly state: number;
  readonly events: readonly number[];
}

/** More than the foundings and recoveries of any configuration. */
const MAX_ERAS = 16;
/** The wall clock is right, and moves only around a founding or a recovery: at the start of an era, then just after. */
const ERA_MS = 10;

export class Tables {
  readonly servers = new Numbering<Server>();
  readonly events = new Numbering<Event>();
  readonly ledgers = new Numbering<Ledger>();
  readonly #portraits = new Numbering<Portrait>();
  readonly #portraitNumbers: number[] = [];
  readonly #fingerprints = new Fingerprints();
  readonly #transitions: Map<number, Transition>[] = [];
  readonly #starts = new Map<string, number>();
  readonly #verdicts = new Map<string, number>();
  readonly #survivesErrors: boolean;

  /** With `survivesErrors`, an error in the core only stops its server, and the checkers are on their own. */
  constructor(survivesErrors: boolean) {
    this.#survivesErrors = survivesErrors;
    this.ledgers.numberOf(EMPTY_LEDGER);
  }

  portrait(state: number): Portrait {
    return this.#portraits.values[this.#portraitNumbers[state]];
  }

  async start({ id, file, release, disk, starts, draws }: Machine): Promise<number> {
    const machine = { id, file, release, disk, starts, draws };
    const key = this.#fingerprints.of(machine);
    if (!this.#starts.has(key)) this.#starts.set(key, this.#numberOf(await Server.start(machine)));
    return this.#starts.get(key)!;
  }

  transition(state: number, event: number, era: number): Transition {
    const known = (this.#transitions[state] ??= new Map());
    const key = event * MAX_ERAS + era;
    let transition = known.get(key) as Transition | undefined;
    if (!transition)
      known.set(key, (transition = this.#run(this.servers.values[state], this.events.values[event], era)));
    return transition;
  }

  /** Returns the ledger after the server that was in state `before` has moved on to its place in `states`. */
  judge(ledger: number, before: number, states: readonly number[], era: number): number {
    const numbers = this.#portraitNumbers;
    const at = this.servers.values[before].id - 1;
    if (numbers[before] === numbers[states[at]]) return ledger;
    const key = `${ledger} ${era} ${numbers[before]} ${states.map((state) => numbers[state]).join()}`;
    let verdict = this.#verdicts.get(key);
    if (verdict === undefined) {
      const servers = states.map((state) => this.portrait(state));
      const step = { before: this.portrait(before), after: servers[at], servers, nowMs: era * ERA_MS };
      verdict = this.ledgers.numberOf(judgeStep({ ...step, ledger: this.ledgers.values[ledger] }));
      this.#verdicts.set(key, verdict);
    }
    return verdict;
  }

  #run(before: Server, event: Event, era: number): Transition {
    const beginsEra = event.kind === "recover" || (event.kind === "input" && event.input.kind === "electionTimeout");
    try {
      const { server, events } = before.after(event, era * ERA_MS + (beginsEra ? 0 : 1));
      return { state: this.#numberOf(server), events: events.map((next) => this.events.numberOf(next)) };
    } catch (error) {
      if (error instanceof Violation || !this.#survivesErrors) throw error;
      return { state: this.#numberOf(before.stopped()), events: [] };
    }
  }

  #numberOf(server: Server): number {
    // The core tells this by the identity of two frozen objects, which a fingerprint does not see.
    const { historyIsSynced } = server.core.node.durable;
    const state = this.servers.numberOf(server, this.#fingerprints.of([server, historyIsSynced]));
    this.#portraitNumbers[state] ??= this.#portraits.numberOf(portraitOf(server));
    return state;
  }
}
