/** Random work on so few names that changes keep meeting. */
import fc from "fast-check";
import { op } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { finish } from "../index.js";
import { type Change, operationOf } from "./model.js";
import { Rig, type Visitor } from "./rig.js";

export const TOP = "/top";
const SESSIONS = 3;

export type Step = { readonly session: number } & (
  | { readonly kind: "alone"; readonly change: Change }
  | { readonly kind: "multi"; readonly changes: readonly Change[] }
  | { readonly kind: "close" | "sweep" }
);

const path = fc
  .array(fc.constantFrom("a", "b", "é"), { minLength: 1, maxLength: 3 })
  .chain((names) => fc.nat(2).map((depth) => [TOP, ...names.slice(0, depth + 1)].join("/")));
const data = fc.option(
  fc
    .tuple(fc.constantFrom("x", "y"), fc.constantFrom(0, 1, 7, 8, 9, 100, 129, 5000))
    .map(([text, n]) => text.repeat(n)),
);
const version = fc.constantFrom(-1, -1, -1, -1, 0, 1);
const { Persistent, Ephemeral, Sequential, EphemeralSequential, Container, Ttl } = CreateMode;
const mode = fc.constantFrom(Persistent, Persistent, Ephemeral, Sequential, EphemeralSequential, Container, Ttl);

export const anyChange: fc.Arbitrary<Change> = fc.oneof(
  { weight: 4, arbitrary: fc.record({ kind: fc.constant("create"), path, data, mode }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant("createIfNotExists"), path, data, mode: fc.nat(Ephemeral) }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant("setData"), path, data, version }) },
  fc.record({ kind: fc.constantFrom("delete", "tryRemove"), path, version }),
  fc.record({ kind: fc.constantFrom("check", "checkNotExists", "tryRemove"), path, version }),
  fc.record({ kind: fc.constant("removeRecursive"), path, limit: fc.constantFrom(0, 1, 3, 100) }),
);

const session = fc.nat(SESSIONS - 1);

const anyStep: fc.Arbitrary<Step> = fc.oneof(
  { weight: 12, arbitrary: fc.record({ session, kind: fc.constant("alone"), change: anyChange }) },
  {
    weight: 6,
    arbitrary: fc.record({ session, kind: fc.constant("multi"), changes: fc.array(anyChange, { maxLength: 6 }) }),
  },
  { weight: 2, arbitrary: fc.record({ session, kind: fc.constantFrom("close", "sweep", "sweep") }) },
);

export const anySteps = (maxLength: number): fc.Arbitrary<Step[]> => fc.array(anyStep, { maxLength, size: "max" });

export class Player {
  readonly visitors: Visitor[];

  constructor(readonly rig = new Rig()) {
    this.visitors = Array.from({ length: SESSIONS }, () => rig.connect());
    this.visitors[0].create(TOP);
  }

  /** Answers as `Visitor.attempt` does, and for a sweep, whether anything was due. */
  play(step: Step): string | boolean {
    const { rig } = this;
    const visitor = this.visitors[step.session];
    let outcome: string | boolean = "Ok";
    if (step.kind === "alone") outcome = visitor.attempt(operationOf(step.change));
    else if (step.kind === "multi") outcome = visitor.attempt(op.multi(step.changes.map(operationOf)));
    else if (step.kind === "sweep") outcome = rig.sweep(Infinity);
    else {
      finish(rig.state.closeSession(visitor.session, rig.nowMs));
      this.visitors[step.session] = rig.connect();
    }
    rig.nowMs += 3;
    return outcome;
  }
}
