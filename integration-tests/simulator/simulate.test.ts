import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { bundle } from "./bundle.js";

// Only a bundle can import the last release.
const load = async (name: string) => import(await bundle(join(import.meta.dirname, `${name}.ts`), `test-${name}`));
const { simulate }: typeof import("./simulate.js") = await load("simulate");
const { Survey }: typeof import("./survey.js") = await load("survey");

/** The test goes on past the first number only while it has not met everything. The soak runs many more. */
const MIN_SEEDS = 150;
const MAX_SEEDS = 800;
const EVENTS = [
  "ACLs cleared",
  "client told that its session is gone",
  "cluster version raised",
  "data set aside",
  "empty server dialled by a stranger",
  "entry applied before this server's sync",
  "exit on a failed write",
  "force recovery finished",
  "force recovery refused",
  "linearizable read answered",
  "lock freed by a session's end",
  "log truncated",
  "log write torn",
  "membership change committed",
  "message delayed",
  "new folder admitted at version 1",
  "old copy put back",
  "operator sends rcvr",
  "quota refuses a write",
  "quota usage checked",
  "read spans turns",
  "rewind applied",
  "rewind rolled back",
  "sasl ACL admits a write",
  "session moved",
  "snapshot installed",
  "snapshot write torn",
  "start from a snapshot",
  "takeover: operator gives up",
  "takeover: state built again after a crash",
  "takeover: state sent as a snapshot",
  "takeover: tail fetched",
  "takeover: two seeds",
  "takeover: uncommitted tail dropped",
  "watch fired",
  "write spans turns",
];

async function traceOf(seed: number): Promise<string> {
  const lines: string[] = [];
  await simulate(seed, (line) => lines.push(line));
  return lines.join("\n");
}

test("the first seeds break no rule, and meet every fault and delicate event", { timeout: 600_000 }, async () => {
  const survey = new Survey();
  const unmet = () => [...survey.tallies.keys(), ...EVENTS].filter((name) => !survey.tallies.get(name)?.seeds);
  for (let seed = 1; seed <= (unmet().length > 0 ? MAX_SEEDS : MIN_SEEDS); seed++) {
    const outcome = await simulate(seed);
    expect(outcome.failure, `npm run simulate -- --seed ${seed}`).toBeUndefined();
    survey.add({ ...outcome, seed, failure: undefined });
    await nextTurn();
  }
  expect(unmet()).toEqual([]);
});

test("a seed gives the same trace whatever ran before, and another seed gives another", async () => {
  const seeds = [1, 2, 3, 4, 5, 6, 7, 8];
  const traces = new Map<number, string>();
  for (const seed of seeds) traces.set(seed, await traceOf(seed));
  for (const seed of seeds.toReversed()) expect(await traceOf(seed)).toBe(traces.get(seed));
  expect(new Set(traces.values()).size).toBe(seeds.length);
});

test("tracing does not change a run", async () => {
  for (const seed of [9, 10, 11, 12]) expect(await simulate(seed, () => undefined)).toEqual(await simulate(seed));
});
