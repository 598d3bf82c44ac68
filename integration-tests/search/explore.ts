/** The search itself, breadth first. It works only in a bundle: see bundled.ts. */
import { type Action, actionOf, actionsOf } from "./actions.js";
import type { Configuration } from "./configurations.js";
import { describeEvent, describeServers } from "./describe.js";
import { diskOfVersion1, EMPTY_DISK } from "./disk.js";
import { listOf, nameOf } from "./names.js";
import { Tables } from "./tables.js";
import { Violation } from "./violation.js";
import { World } from "./world.js";

export interface Finding {
  /** The checker's rule, or undefined if the core threw. */
  readonly rule: string | undefined;
  readonly message: string;
  readonly trace: readonly string[];
}

export interface Result {
  readonly states: number;
  readonly serverStates: number;
  /** How often each action had an effect, which shows that a configuration does what it says. */
  readonly effects: Readonly<Record<string, number>>;
  /** False if the search ended at a finding or at `maxStates`. */
  readonly isComplete: boolean;
  readonly finding?: Finding;
}

export interface Options {
  /** An error in the core only stops its server, so that the checkers are on their own. */
  readonly survivesErrors?: boolean;
  readonly maxStates?: number;
}

/** About what fits Node's default heap. */
const MAX_STATES = 3_000_000;

/** How many upsets, repeats, and actions of each of the configuration's groups are left. */
type Budget = readonly number[];
const UPSETS = 0;
const REPEATS = 1;
const FIRST_GROUP = 2;

interface Move {
  readonly text?: string;
  /** Places in the budget. */
  readonly costs: readonly number[];
  perform(world: World): void | Promise<void>;
}

interface Path {
  readonly move: Move;
  readonly before: Path | undefined;
}

interface Visit {
  readonly world: World;
  readonly budget: Budget;
  readonly path: Path | undefined;
}

const NEXT: Move = { costs: [], perform: (world) => world.happen(world.due.shift()!) };
const DELAY: Move = {
  text: "the next event is delayed",
  costs: [UPSETS],
  perform: (world) => world.delay([world.due.shift()!]),
};
const REPEAT: Move = {
  text: "the next message will come again",
  costs: [UPSETS, REPEATS],
  perform(world) {
    world.delay([world.due[0]]);
    NEXT.perform(world);
  },
};

class Search {
  readonly #configuration: Configuration;
  readonly #tables: Tables;
  readonly #groups: readonly (readonly Action[])[];
  /** The budgets with which each world has been reached. */
  readonly #seen = new Map<string, Budget[]>();
  readonly #effects: Record<string, number> = {};

  constructor(configuration: Configuration, survivesErrors: boolean) {
    this.#configuration = configuration;
    this.#tables = new Tables(survivesErrors);
    this.#groups = Object.keys(configuration.bounds).map(actionsOf);
  }

  async run(maxStates: number): Promise<Result> {
    let path: Path | undefined;
    let finding: Finding | undefined;
    try {
      const first = { world: await this.#begin(), budget: this.#fullBudget, path };
      this.#isNew(first.world, first.budget);
      for (let level: Visit[] = [first], next: Visit[] = []; level.length > 0; [level, next] = [next, []]) {
        for (const visit of level) {
          if (this.#seen.size > maxStates) break;
          for (const move of this.#movesFrom(visit)) {
            path = { move, before: visit.path };
            const world = visit.world.copy();
            const started = move.perform(world);
            if (started) await started;
            const budget = this.#finish(world, move, visit.budget);
            if (!this.#isNew(world, budget)) continue;
            next.push({ world, budget, path });
            if (move.text) this.#effects[move.text] = (this.#effects[move.text] ?? 0) + 1;
          }
        }
      }
    } catch (error) {
      const rule = error instanceof Violation ? error.rule : undefined;
      finding = { rule, message: (error as Error).message, trace: await this.#tell(path) };
    }
    const [states, serverStates] = [this.#seen.size, this.#tables.servers.values.length];
    return { states, serverStates, effects: this.#effects, isComplete: !finding && states <= maxStates, finding };
  }

  get #fullBudget(): Budget {
    const { upsets, repeats = 0, bounds } = this.#configuration;
    return [upsets, repeats, ...Object.values(bounds)];
  }

  async #begin(tell?: (line: string) => void): Promise<World> {
    const { files, version, releases, start, losesGreetings = false } = this.#configuration;
    const world = new World({ tables: this.#tables, losesGreetings: false });
    for (const [at, list] of files.entries()) {
      const [id, file] = [at + 1, listOf(list)];
      const disk = version === 1 && list === files[0] ? diskOfVersion1(file) : EMPTY_DISK;
      const release = releases?.[nameOf(id)] ?? "this";
      world.states.push(await this.#tables.start({ id, file, release, disk, starts: 0, draws: 0 }));
    }
    for (const id of world.ids) for (const peer of world.ids) if (peer !== id) world.connect(id, peer);
    world.settle();
    for (const text of start) {
      tell?.(`before the search: ${text}`);
      const action = actionOf(text);
      if (!action.applies(world)) throw new Error(`The start cannot be reached: "${text}" has no effect`);
      await action.perform(world);
      world.settle();
    }
    world.context.losesGreetings = losesGreetings;
    return world;
  }

  *#movesFrom({ world, budget }: Visit): Iterable<Move> {
    const isMessage = (event: number): boolean => this.#tables.events.values[event].kind === "envelope";
    const isBusy = world.due.length > 0;
    // Whatever goes ahead of an event that is due upsets the order.
    const costs = isBusy ? [UPSETS] : [];
    if (isBusy) yield* [NEXT, DELAY];
    if (isBusy && budget[REPEATS] > 0 && isMessage(world.due[0])) yield REPEAT;
    for (const [at, event] of world.late.entries()) {
      if (event === world.late[at - 1]) continue;
      yield { costs, perform: (world) => world.happen(world.late.splice(at, 1)[0]) };
      if (budget[UPSETS] === Infinity && budget[REPEATS] > 0 && isMessage(event)) {
        yield { text: REPEAT.text, costs: [REPEATS], perform: (world) => world.happen(event) };
      }
    }
    for (const [at, actions] of this.#groups.entries()) {
      if (budget[FIRST_GROUP + at] === 0) continue;
      for (const action of actions) if (action.applies(world)) yield { ...action, costs: [...costs, FIRST_GROUP + at] };
    }
  }

  /** Pays for a move. With no upset left there is no choice until the cluster rests, and with no limit there is no order. */
  #finish(world: World, { costs }: Move, before: Budget): Budget {
    const budget = costs.length === 0 ? before : before.map((left, at) => left - Number(costs.includes(at)));
    if (budget[UPSETS] === 0) world.settle();
    else if (budget[UPSETS] === Infinity) world.delay(world.due.splice(0));
    return budget;
  }

  /** A world that has been reached with at least as much of everything left has nothing new to offer. */
  #isNew({ key }: World, budget: Budget): boolean {
    const budgets = this.#seen.get(key);
    if (budgets?.some((other) => other.every((left, at) => left >= budget[at]))) return false;
    if (budgets) budgets.push(budget);
    else this.#seen.set(key, [budget]);
    return true;
  }

  /** Plays a path again, up to the error that it ends in. */
  async #tell(last: Path | undefined): Promise<string[]> {
    const moves: Move[] = [];
    for (let path = last; path; path = path.before) moves.unshift(path.move);
    const lines: string[] = [];
    let world: World | undefined;
    try {
      world = await this.#begin((line) => lines.push(line));
      lines.push(...describeServers(world));
      world.context.narrate = (event) => lines.push(`    ${describeEvent(event)}`);
      let budget = this.#fullBudget;
      for (const move of moves) {
        if (move.text) lines.push(move.text);
        await move.perform(world);
        budget = this.#finish(world, move, budget);
      }
    } catch (error) {
      if (!(error instanceof Violation)) lines.push((error as Error).stack!);
    }
    return [...lines, ...(world ? describeServers(world) : [])];
  }
}

export function explore(configuration: Configuration, options: Options = {}): Promise<Result> {
  return new Search(configuration, options.survivesErrors ?? false).run(options.maxStates ?? MAX_STATES);
}
