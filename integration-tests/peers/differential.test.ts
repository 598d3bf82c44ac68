import { describe, expect, test } from "vitest";
import { type Address, connect, type Stat, type WatchEvent } from "../../keeper/client/index.js";
import { sharedKeeper, sharedZooKeeper, waitUntil } from "../support/index.js";
import { pipelined, zooKeeper38 } from "./differential/dialects.js";
import { CASES } from "./differential/cases.js";
import { digestOf, generateSteps, SUPER } from "./differential/script.js";
import { Stage } from "./differential/transcript.js";

const DEFAULT_SEEDS = 4;
const SEEDS = Array.from({ length: Number(process.env.DIFFERENTIAL_SEEDS ?? DEFAULT_SEEDS) }, (_, index) => index + 1);
const STEPS = 150;

const zooKeeper = sharedZooKeeper({
  zooCfg: { forceSync: "no" },
  jvmFlags: [`-Dzookeeper.DigestAuthenticationProvider.superDigest=${digestOf(SUPER)}`],
});

const addressOf = ({ host, port }: Address): Address => ({ host, port });

function play(stage: Stage, seed: number): Promise<string[][]> {
  return stage.play(`/seed${seed}`, generateSteps(`/seed${seed}`, seed, STEPS));
}

const references = new Map<number, Promise<string[][]>>();

function referenceFor(seed: number): Promise<string[][]> {
  const reference = references.get(seed) ?? play(new Stage(zooKeeper().servers.map(addressOf), zooKeeper38), seed);
  references.set(seed, reference);
  return reference;
}

/** Sweeps happen in their own time, so this waits for them, and reports what is left and what was heard. */
async function sweep(server: Address, root: string) {
  const events: WatchEvent[] = [];
  const client = await connect({ ...addressOf(server), onEvent: (event) => events.push(event) });
  await client.create(root);
  await client.createContainer(`${root}/unused`);
  await client.createTtl(`${root}/lasting`, "", 3_600_000);
  await client.addWatch(root, { recursive: true });
  await client.createContainer(`${root}/outer`);
  await client.createContainer(`${root}/outer/inner`);
  await client.createTtl(`${root}/outer/inner/brief`, "", 200);
  await waitUntil("the containers are swept", async () => !(await client.exists(`${root}/outer`)));
  const { children, stat } = await client.getChildren2(root);
  await client.close();
  const { cversion, numChildren }: Stat = stat;
  return { children: children.sort(), cversion, numChildren, events: events.map(({ type, path }) => [type, path]) };
}

test("the scripts reach every common error and every kind of event", async () => {
  const lines: string[] = [];
  for (let seed = 1; seed <= DEFAULT_SEEDS; seed++) lines.push(...(await referenceFor(seed)).flat());
  const text = lines.join("\n");
  const errors =
    "NoNode NodeExists NoAuth BadVersion BadArguments NotEmpty InvalidAcl NoChildrenForEphemerals NoWatcher";
  for (const error of errors.split(" ")) expect(text).toMatch(new RegExp(`-> ${error}$`, "m"));
  for (const event of ["Created", "Deleted", "DataChanged", "ChildrenChanged"]) expect(text).toMatch(`event ${event}`);
  expect(text).toMatch(/"rolledBack":\[0,-\d{3},-2/);
  expect(text).toMatch(/multi .* -> \[\{"type":\d+,"error":0.*\},\{"type"/);
  expect(text).not.toMatch(/"([cmp]zxid|[cm]time)":\d/);
});

describe.each([
  { setup: "a single server", size: 1 },
  { setup: "two followers", size: 3 },
])("Keeper answers as ZooKeeper does on $setup", ({ size }) => {
  const keeper = sharedKeeper({ size, keeperServer: { superdigest: digestOf(SUPER) } });
  const servers = async () => (size === 1 ? keeper().servers : await keeper().followers()).map(addressOf);

  test.each(SEEDS)("seed %i", async (seed) => {
    const expected = await referenceFor(seed);
    const actual = await play(new Stage(await servers(), pipelined), seed);
    // Step by step, so that a failure shows the first difference and not all that follows from it.
    for (const [index, lines] of expected.entries()) expect(actual[index], `step ${index}`).toEqual(lines);
  });

  test("containers and TTL nodes are swept alike", async () => {
    const [server] = await servers();
    const root = `/swept${size}`;
    const [actual, expected] = await Promise.all([sweep(server, root), sweep(zooKeeper().servers[0], root)]);
    expect(actual).toEqual(expected);
    expect(actual.children).toEqual(["lasting", "unused"]);
  });
});

describe("Keeper answers as ZooKeeper does to", () => {
  const keeper = sharedKeeper({ settings: { min_session_timeout_ms: 1000, session_timeout_ms: 100_000 } });

  test.each(Object.entries(CASES))("%s", async (_, play) => {
    const [actual, expected] = await Promise.all(
      [keeper(), zooKeeper()].map(({ servers }) => play(addressOf(servers[0]))),
    );
    expect(actual).toEqual(expected);
  });
});
