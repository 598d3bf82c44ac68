import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import type { ConnectOptions } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { connectForTest } from "../support/clients.js";
import { type KeeperServer, runKeeper, startKeeper, startZooKeeper, waitUntil } from "../support/index.js";
import { relayPeers } from "../support/partition.js";
import { treeOf, writeEveryKind } from "../support/trees.js";

const open = (port: number, options: Partial<ConnectOptions> = {}) =>
  connectForTest({ port, identity: "owner:secret", sessionTimeoutMs: 100_000, ...options });

const goBack = ({ configFile }: KeeperServer, output: string, ...flags: string[]) =>
  runKeeper(["converter", "--to-zookeeper", "--config", configFile, "--output-dir", output, ...flags]);

test("each host converts its own files, and ZooKeeper serves all that Keeper acknowledged", async () => {
  const keeper = await startKeeper({
    size: 3,
    start: false,
    settings: { session_timeout_ms: 100_000 },
    keeperServer: { zookeeper: { session_passwords: true } },
  });
  const links = await relayPeers(keeper);
  await keeper.start();
  const deposed = await keeper.leader();
  const others = await keeper.followers();
  const [client, stranded] = await Promise.all([open(others[0].port), open(deposed.port)]);
  await writeEveryKind(client, "/kinds");

  // This leaves the old leader with the most writes, none of them acknowledged.
  await links.cutOff(deposed);
  const lost = Promise.allSettled(Array.from({ length: 50 }, (_, n) => stranded.create(`/never-committed-${n}`)));
  const elected = await keeper.leader(others);
  const resumed = await open(elected.port, { session: client.session });
  await resumed.create("/acknowledged");
  const before = await treeOf(resumed);
  const ensemble = await startZooKeeper({ release: "3.9", size: 3, start: false, zooCfg: { syncLimit: 40 } });
  const [first, second] = ensemble.servers;
  expect((await goBack(elected, first.dataDir)).stderr).toContain("it is running");
  await Promise.all(keeper.servers.map((server) => server.kill()));
  await lost;

  const refused = await goBack(elected, first.dataDir, "--max-buffer", "299999");
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('"/kinds/large"')]);
  expect(existsSync(join(first.dataDir, "version-2"))).toBe(false);
  // Of two equal logs ZooKeeper would elect the higher id, so the deposed leader gets that.
  const [kept, dropped] = await Promise.all([goBack(elected, first.dataDir), goBack(deposed, second.dataDir)]);
  const znodes = ({ stdout }: { stdout: string }) => Number(/Znodes: (\d+)/.exec(stdout)?.[1]);
  expect(znodes(dropped), dropped.stderr + kept.stderr).toBeGreaterThan(znodes(kept));
  expect((await goBack(elected, first.dataDir)).stderr).toContain("exists already");

  const [standalone] = (await startZooKeeper({ release: "3.8", start: false })).servers;
  cpSync(join(first.dataDir, "version-2"), join(standalone.dataDir, "version-2"), { recursive: true });
  await Promise.all([ensemble.start([first, second]), standalone.start()]);
  for (const { port } of [second, standalone]) {
    const back = await open(port, { session: client.session, lastZxid: resumed.lastZxid });
    expect(back.session.id).toBe(client.session.id);
    expect(await treeOf(back)).toEqual(before);
    const next = await back.create2("/kinds/queue/n-", "", { mode: CreateMode.Sequential });
    expect(next.path).toBe("/kinds/queue/n-0000000003");
    expect(next.stat?.czxid).toBeGreaterThan(resumed.lastZxid);
    for (const path of ["/kinds/container", "/kinds/short-ttl"]) {
      await back.delete(`${path}/child`);
      await waitUntil(`${path} is reaped`, async () => !(await back.exists(path)));
    }
    await back.close();
    expect(await (await open(port)).exists("/kinds/lock")).toBeUndefined();
  }
});

test("a voter that was emptied gives no folder, with which ZooKeeper could elect a server that lagged", async () => {
  const [emptied] = (await startKeeper({ size: 3, start: false })).servers;
  emptied.launch();
  await waitUntil("it is up", () => emptied.ask("ruok"));
  await emptied.stop();
  expect(await goBack(emptied, emptied.dir)).toMatchObject({ code: 1, stderr: expect.stringContaining("caught up") });
});
