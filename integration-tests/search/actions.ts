/** What clocks, clients, operators and bad luck do to a cluster. An action is written as text, such as "copy c b". */
import type { Input } from "../../raft/core/io.js";
import type { ServerId } from "../../raft/types.js";
import { EMPTY_DISK } from "./disk.js";
import { idOf, listOf } from "./names.js";
import { freeze } from "./object-graph.js";
import type { World } from "./world.js";

interface Verb {
  /** Whether it can have an effect. */
  applies?(world: World, id: ServerId): boolean;
  perform(world: World, id: ServerId, words: readonly string[]): void | Promise<void>;
}

const leads = (world: World, id: ServerId): boolean => world.portrait(id).leads;
const follows = (world: World, id: ServerId): boolean => !leads(world, id);
const input = (input: Input, applies: Verb["applies"]): Verb => ({
  applies,
  perform: (world, id) => world.input(id, input),
});

const VERBS = {
  timeout: input({ kind: "electionTimeout", may: "stand" }, follows),
  tick: input({ kind: "tick" }, leads),
  handOver: input({ kind: "yieldLeadership" }, leads),
  raise: input({ kind: "raiseVersion" }, leads),
  write: { applies: leads, perform: (world, at) => world.cause({ kind: "propose", at }) },
  read: { applies: leads, perform: (world, id) => world.input(id, { kind: "read", id: world.lastWriteIndex(id) }) },
  snapshot: { perform: (world, at) => world.cause({ kind: "snapshot", at }) },
  /** "change a abD" gives the leader a new list. */
  change: {
    applies: leads,
    perform: (world, id, [, list]) => world.input(id, { kind: "target", members: listOf(list) }),
  },
  found: {
    applies: (world, id) => world.server(id).core.mayFound,
    perform(world, id) {
      world.era++;
      world.input(id, { kind: "electionTimeout", may: "found" });
    },
  },
  /** "recover a" keeps the file's list, and "recover a ad" edits it first. */
  recover: {
    applies: (world, id) => world.portrait(id).log.length > 0,
    perform(world, at, [, list]) {
      world.era++;
      world.cause({ kind: "recover", at, list });
    },
  },
  crash: { perform: (world, id) => world.restart(id, {}) },
  upgrade: {
    applies: (world, id) => world.server(id).release === "last",
    perform: (world, id) => world.restart(id, { release: "this" }),
  },
  wipe: { perform: (world, id) => world.restart(id, { disk: EMPTY_DISK }) },
  /** The last entry becomes unreadable, and the log store says so. */
  damage: {
    perform(world, id) {
      const { disk } = world.server(id);
      return world.restart(id, { disk: freeze({ ...disk, entries: disk.entries.slice(0, -1), damage: "damaged" }) });
    },
  },
  /** "copy b c" gives b a copy of c's folders. */
  copy: { perform: (world, id, [, source]) => world.restart(id, { disk: world.server(idOf(source)).disk }) },
  /** "cut ab" parts a and b from the rest, and "cut -" parts nobody. Each ends the cut before it. */
  cut: {
    perform: (world, _, [side]) => world.partition([...side].reduce((cut, name) => cut | (1 << idOf(name)), 0) & ~1),
  },
} satisfies Record<string, Verb>;

export interface Action {
  readonly text: string;
  applies(world: World): boolean;
  perform(world: World): void | Promise<void>;
}

export function actionOf(text: string): Action {
  const [name, ...words] = text.split(" ");
  const verb = (VERBS as Record<string, Verb | undefined>)[name];
  if (!verb) throw new Error(`There is no action "${text}"`);
  const id = idOf(words[0]);
  return {
    text,
    applies: (world) => verb.applies?.(world, id) ?? true,
    perform: (world) => verb.perform(world, id, words),
  };
}

/** "wipe a|b, copy b c" stands for three actions. */
export function actionsOf(choices: string): Action[] {
  const spell = (texts: string[], word: string): string[] =>
    texts.flatMap((text) => word.split("|").map((choice) => `${text} ${choice}`.trim()));
  return choices.split(", ").flatMap((choice) => choice.split(" ").reduce(spell, [""]).map(actionOf));
}
