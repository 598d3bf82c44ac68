import type { World } from "../world/world.js";

/** What can follow once Raft counts on a voter that has forgotten something. The other rules hold even then. */
const RULES_THAT_NEED_MEMORY = new Set([
  "one leader per term",
  "elected by a quorum of seats",
  "log matching",
  "commit needs a quorum of disks",
  "no committed entry lost",
  "fresh ReadIndex",
  "equal states",
  "linearizable",
  "sessions",
  "one lock holder",
  "assertions hold",
  "converges",
]);

export type Cause =
  | "old copy of a seated folder"
  | "copied folder, last release"
  | "folder admitted by the last release"
  | "pair under the last release";

/** The things that Keeper does not promise to survive, as far as they have happened in this run. */
export class Excuses {
  readonly #world: World;
  readonly #noted: { readonly cause: Cause; readonly matters: () => boolean }[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  /** `matters` is asked only once a rule is broken. */
  note(cause: Cause, matters: () => boolean): void {
    this.#world.trace?.("referee", `notes: ${cause}`);
    this.#noted.push({ cause, matters });
  }

  causeOf(rule: string): Cause | undefined {
    return RULES_THAT_NEED_MEMORY.has(rule) ? this.#noted.find(({ matters }) => matters())?.cause : undefined;
  }
}
