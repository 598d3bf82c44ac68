// ZooKeeper 3.9 and Keeper, each started from the same zoo.cfg and Java properties.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { type Address, connect, CREATOR_ACL, op, WatchType } from "../../keeper/client/index.js";
import { CreateMode, ErrorCode, OpCode } from "../../keeper/protocol/codes.js";
import { sharedZooKeeper, startZooKeeper, waitUntil } from "../support/index.js";
import type { ZooKeeperCluster } from "../support/zookeeper.js";
import { CASES, codeOf } from "./differential/cases.js";
import { type Dialect, exact, zooKeeper39 } from "./differential/dialects.js";
import { audit, MAX_CLIENT_CNXNS, MODE_CASES, readOnlyVisit } from "./differential/modes.js";
import { digestOf, generateSteps, SUPER, withoutUnknownModes } from "./differential/script.js";
import { Stage } from "./differential/transcript.js";

const SEEDS = Array.from({ length: Number(process.env.DIFFERENTIAL_SEEDS ?? 2) }, (_, index) => 1001 + index);
const STEPS = 150;

const options = {
  release: "3.9",
  zooCfg: { forceSync: "no", enforceQuota: true, "audit.enable": true, maxClientCnxns: MAX_CLIENT_CNXNS },
  jvmFlags: [
    `-Dzookeeper.DigestAuthenticationProvider.superDigest=${digestOf(SUPER)}`,
    "-Dorg.slf4j.simpleLogger.log.org.apache.zookeeper.audit=info",
  ],
} as const;
const zooKeeper = sharedZooKeeper(options);
const keeper = sharedZooKeeper({ ...options, runsKeeper: true });

const addressOf = ({ host, port }: Address): Address => ({ host, port });

/** Keeper's result, and then ZooKeeper's. */
function onBoth<Result>(play: (server: Address) => Promise<Result>): Promise<Result[]> {
  return Promise.all([keeper(), zooKeeper()].map(({ servers }) => play(addressOf(servers[0]))));
}

test.each(Object.entries({ ...CASES, ...MODE_CASES }))("Keeper answers as 3.9 does to %s", async (_, play) => {
  const [actual, expected] = await onBoth(play);
  expect(actual).toEqual(expected);
});

test.each(SEEDS)("Keeper answers as 3.9 does to seed %i", async (seed) => {
  const root = `/seed${seed}`;
  const steps = withoutUnknownModes(generateSteps(root, seed, STEPS));
  const play = ({ servers }: ZooKeeperCluster, dialect: Dialect): Promise<string[][]> =>
    new Stage(servers.map(addressOf), dialect, { showsEventZxids: true }).play(root, steps);
  const [actual, expected] = await Promise.all([play(keeper(), exact), play(zooKeeper(), zooKeeper39)]);
  for (const [index, lines] of expected.entries()) expect(actual[index], `step ${index}`).toEqual(lines);
});

test("Keeper answers as 3.9 does to several kinds of watch on one path", async () => {
  const [actual, expected] = await onBoth(async (server) => {
    const seen: unknown[] = [];
    const client = await connect({ ...server, onEvent: ({ type, path }) => seen.push([type, path]) });
    const other = await connect(server);
    await client.create("/watched");
    for (const removed of Object.values(WatchType)) {
      await client.getData("/watched", { watch: true });
      await client.getChildren("/watched", { watch: true });
      for (const recursive of [false, true]) await client.addWatch("/watched", { recursive });
      seen.push(
        await codeOf(other.checkWatches("/watched", removed)),
        await codeOf(client.removeWatches("/watched", removed)),
      );
      for (const type of Object.values(WatchType)) seen.push(await codeOf(client.checkWatches("/watched", type)));
      await client.multi([op.setData("/watched", ""), op.create("/watched/a"), op.delete("/watched/a")]);
    }
    await Promise.all([client.close(), other.close()]);
    return seen;
  });
  expect(actual).toEqual(expected);
});

test("the audit logs have the same lines", async () => {
  const [[ours], [theirs]] = [keeper().servers, zooKeeper().servers];
  const file = join(ours.dataDir, "keeper/zookeeper_audit.log");
  const expected = await audit(addressOf(theirs), () => theirs.output());
  expect(await audit(addressOf(ours), () => readFileSync(file, "utf8"))).toEqual(expected);
  expect(expected).toHaveLength(20);
});

test("a server that has lost its quorum serves read-only clients alike", async () => {
  const play = async (runsKeeper: boolean): Promise<unknown[]> => {
    const cluster = await startZooKeeper({
      release: "3.9",
      runsKeeper,
      size: 2,
      zooCfg: { forceSync: "no", localSessionsEnabled: true, localSessionsUpgradingEnabled: true },
      jvmFlags: ["-Dreadonlymode.enabled=true"],
    });
    const [survivor, other] = cluster.servers;
    const earlier = await connect({ ...addressOf(survivor), identity: "ann:secret", sessionTimeoutMs: 100_000 });
    // With an ephemeral node, ZooKeeper's session is no longer a local one.
    await earlier.create("/kept", "data", { mode: CreateMode.Ephemeral });
    await earlier.create("/own", "", { acl: CREATOR_ACL });
    const before = await survivor.ask("isro");
    await other.kill();
    await waitUntil("the server is read-only", async () => (await survivor.ask("isro")) === "ro");
    earlier.destroy();
    const summary = (await survivor.ask("srvr")).match(/^(READ-ONLY|Mode:).*/gm);
    return [before, summary, await survivor.role(), ...(await readOnlyVisit(addressOf(survivor), earlier))];
  };
  const [actual, expected] = await Promise.all([play(true), play(false)]);
  expect(actual).toEqual(expected);
  expect(actual).toContainEqual([OpCode.Create, ErrorCode.NotReadOnly]);
});
