/** Seeded random work for several sessions, on so few names that requests keep meeting each other's nodes. */
import { createHash } from "node:crypto";
import fc from "fast-check";
import { type Acl, CREATOR_ACL, op, OPEN_ACL, type Operation, WatchType } from "../../../keeper/client/index.js";
import { CreateMode, Permission } from "../../../keeper/protocol/codes.js";

const MAX_BURST = 8;
const UNKNOWN_MODES = [7, -1];
const HOUR_MS = 3_600_000;

export const digestOf = (identity: string): string =>
  `${identity.split(":")[0]}:${createHash("sha1").update(identity).digest("base64")}`;

export const SUPER = "super:secret";

/** In 3.8 a second kind of watch on a path replaces the first, so each session keeps to one kind. */
export const ACTORS = [
  { identities: [], watches: "one-shot" },
  { identities: ["alice:a"], watches: "one-shot" },
  { identities: ["alice:a", "bob:b"], watches: "persistent" },
  { identities: ["bob:b"], watches: "recursive" },
  { identities: [SUPER], watches: "one-shot" },
] as const;

export interface Call {
  readonly name: keyof typeof op;
  /** For a multi, one list of calls. */
  readonly args: readonly unknown[];
}

export type Step = { readonly actor: number } & (
  | { readonly kind: "burst"; readonly calls: readonly Call[] }
  /** Resumes the session on a new connection, and claims to have had these watches since `stepsAgo`. */
  | { readonly kind: "resume"; readonly stepsAgo: number; readonly lists: Parameters<typeof op.setWatches2>[1] }
  | { readonly kind: "replace" }
);

export function partsOf({ name, args }: Call): readonly Call[] | undefined {
  return name === "multi" || name === "multiRead" ? (args[0] as Call[]) : undefined;
}

export function operationOf(call: Call): Operation {
  const build = op[call.name] as (...args: unknown[]) => Operation;
  const parts = partsOf(call);
  return parts ? build(parts.map(operationOf)) : build(...call.args);
}

const weighted = <T>(...choices: [number, fc.Arbitrary<T>][]): fc.Arbitrary<T> =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const call = (name: Call["name"], ...args: fc.Arbitrary<unknown>[]): fc.Arbitrary<Call[]> =>
  fc.tuple(...args).map((values) => [{ name, args: values }]);

const several = (calls: fc.Arbitrary<Call[]>, minLength: number, maxLength: number): fc.Arbitrary<Call[]> =>
  fc.array(calls, { minLength, maxLength }).map((lists) => lists.flat());

const entry = (perms: number, scheme: string, id: string): Acl => ({ perms, scheme, id });

const acl = weighted<readonly Acl[]>(
  [14, fc.constant(OPEN_ACL)],
  [2, fc.constant(CREATOR_ACL)],
  [
    8,
    fc.array(
      fc
        .tuple(
          weighted([1, fc.constant<number>(Permission.All)], [2, fc.nat(Permission.All)]),
          fc.constantFrom(
            ["world", "anyone"],
            ["digest", digestOf("alice:a")],
            ["digest", digestOf("bob:b")],
            ["auth", ""],
            ["ip", "127.0.0.1"],
            ["ip", "127.0.0.0/8"],
            ["ip", "10.0.0.0/8"],
          ),
        )
        .map(([perms, [scheme, id]]) => entry(perms, scheme, id)),
      { minLength: 1, maxLength: 4 },
    ),
  ],
  [
    1,
    fc.constantFrom(
      [],
      [entry(1, "world", "someone")],
      [entry(1, "nonsense", "x")],
      [entry(1, "digest", "no-colon")],
      [entry(1, "digest", "a:b:c")],
      [entry(1, "ip", "1.2.3")],
      [entry(1, "ip", "1.2.3.4/33")],
      [...OPEN_ACL, entry(1, "super", "")],
    ),
  ],
);

const data = fc.constantFrom(null, "", "x", "héllo", "y".repeat(300));
const version = weighted([6, fc.constant(-1)], [3, fc.nat(1)], [1, fc.constantFrom(2, -2)]);

/** Alone, a creation whose opcode and mode disagree is refused. In a multi, ZooKeeper guesses, or fails on a cast. */
function agreesOnTtl({ name, args }: Call): boolean {
  const { mode } = Object(args.at(-1)) as { mode?: number };
  return (name === "createTtl") === (mode === CreateMode.Ttl || mode === CreateMode.TtlSequential);
}

function stepsBelow(root: string): fc.Arbitrary<Step> {
  const below = (...names: string[]) => fc.constantFrom(...names.map((name) => `${root}/${name}`));
  const valid = weighted(
    [6, below("a", "b", "é")],
    [4, below("a/a", "a/b", "b/a", "b/b")],
    [1, below("a/a/a", "a/b/a", "box", "box/a", "a0000000001", "a/a0000000000")],
  );
  const malformed = fc.oneof(
    below("", "a/", "/a", "a//b", ".", "a/.", "a/..", "../a", "a\0", "a\0/b", "a\x01", "a\x9f", "\uf000", "😀"),
    fc.constantFrom("relative", "relative/a"),
  );
  const path = weighted([15, valid], [1, malformed]);
  const readPath = weighted([8, path], [1, fc.constant(root)]);
  const mode = weighted<number>(
    [20, fc.constant(0)],
    [10, fc.constantFrom(1, 1, 2, 3)],
    [1, fc.constantFrom(5, ...UNKNOWN_MODES)],
  );
  const options = fc.record({ mode, acl }, { noNullPrototype: true });
  const ttlOptions = fc.record({ mode: fc.constantFrom(5, 5, 5, 6, 0), acl }, { noNullPrototype: true });

  const change = weighted<Call[]>(
    [6, call("create", path, data, options)],
    [4, call("create2", path, data, options)],
    [1, call("createTtl", path, data, fc.constantFrom(HOUR_MS, HOUR_MS, HOUR_MS, 0, 2 ** 40), ttlOptions)],
    // With a child that nothing deletes, so that no outcome depends on when a server sweeps.
    [
      1,
      fc.constant<Call[]>([
        { name: "createContainer", args: [`${root}/box`, "", { mode: CreateMode.Container }] },
        { name: "create", args: [`${root}/box/anchor`] },
      ]),
    ],
    [8, call("delete", path, version)],
    [6, call("setData", path, data, version)],
  );
  // Only inside a multi: alone, a check gets no reply from 3.8.0.
  const parts = weighted([5, change.filter((calls) => calls.every(agreesOnTtl))], [1, call("check", path, version)]);
  const readParts = fc.oneof(call("getData", readPath), call("getChildren", readPath));

  const stepsOf = (actor: number): fc.Arbitrary<Step> => {
    const kind = ACTORS[actor].watches;
    const watch = fc.record(
      { watch: kind === "one-shot" ? fc.boolean() : fc.constant(false) },
      { noNullPrototype: true },
    );
    const watchPath = weighted([5, valid], [1, fc.constant(root)]);
    const types = {
      "one-shot": [WatchType.Children, WatchType.Data, WatchType.Any],
      persistent: [WatchType.Persistent, WatchType.Any],
      recursive: [WatchType.Recursive, WatchType.Any],
    }[kind];
    const removal = fc.tuple(watchPath, fc.constantFrom(...types)).map((args): Call[] => [
      { name: "checkWatches", args },
      { name: "removeWatches", args },
    ]);
    const calls = weighted<Call[]>(
      [24, change],
      [5, call("multi", several(parts, 0, 3))],
      [2, call("multiRead", several(readParts, 0, 4))],
      [3, call("setAcl", path, acl, version)],
      [
        12,
        fc.oneof(
          ...(["stat", "getData", "getChildren", "getChildren2"] as const).map((name) => call(name, readPath, watch)),
        ),
      ],
      [2, call("getAcl", readPath)],
      [1, call("getAllChildrenNumber", readPath)],
      [1, call("getEphemerals", fc.oneof(readPath, fc.constantFrom("/", "")))],
      // Not a malformed path: ZooKeeper garbles characters beyond U+FFFF when it echoes them.
      [1, fc.oneof(call("whoAmI"), call("sync", fc.oneof(valid, fc.constant("relative"))))],
      [2, removal],
      [kind === "one-shot" ? 0 : 5, call("addWatch", watchPath, fc.constant({ recursive: kind === "recursive" }))],
    );
    const paths = fc.uniqueArray(watchPath, { maxLength: 3 });
    const lists =
      kind === "one-shot" ? fc.record({ data: paths, exist: paths, child: paths }) : fc.record({ [kind]: paths });
    return weighted<Step>(
      [30, several(calls, 1, MAX_BURST).map((burst) => ({ kind: "burst", actor, calls: burst }))],
      [2, fc.tuple(fc.nat(10), lists).map(([stepsAgo, held]) => ({ kind: "resume", actor, stepsAgo, lists: held }))],
      [1, fc.constant({ kind: "replace", actor })],
    );
  };
  return fc.oneof(...ACTORS.map((_, actor) => stepsOf(actor)));
}

/** For a multi with a mode that does not exist, 3.9.4 answers MarshallingError. 3.8.0 and Keeper fail that part. */
export function withoutUnknownModes(steps: readonly Step[]): Step[] {
  const hasKnownMode = ({ args }: Call): boolean => !UNKNOWN_MODES.includes(Object(args.at(-1)).mode);
  const isKept = (call: Call): boolean => partsOf(call)?.every(hasKnownMode) ?? true;
  return steps.map((step) => (step.kind === "burst" ? { ...step, calls: step.calls.filter(isKept) } : step));
}

export function generateSteps(root: string, seed: number, count: number): Step[] {
  return fc.sample(stepsBelow(root), { seed, numRuns: count, unbiased: true });
}
