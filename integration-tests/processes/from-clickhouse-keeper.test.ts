import { appendFileSync, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { op } from "../../keeper/client/index.js";
import { inZstd, node, request, snapshot, writeFiles } from "../../keeper/tools/converter/clickhouse/testing/files.js";
import { withClient } from "../support/clients.js";
import { type KeeperServer, runKeeper, startKeeper, temporaryDir, waitUntil } from "../support/index.js";

const LOG = "changelog_11_100010.bin";
const FENCE = "changelog_fenced.txt";

/** A snapshot at entry 10, and a log that creates a node for each name in the term that it is listed with. */
function leaveFiles(
  server: Pick<KeeperServer, "logDir" | "snapshotDir">,
  voters: number[],
  terms: Record<string, number>,
) {
  const nodes = [node("/"), node("/keeper"), node("/😀", { data: "old", sequence: 40, cversion: 99 })];
  const log = Object.entries(terms).map(([name, term], at) =>
    request(op.create(`/😀/${name}`), { index: 11 + at, term }),
  );
  writeFiles(server.snapshotDir, { "snapshot_10.bin.zstd": inZstd([snapshot({ index: 10, nodes, voters })]) });
  writeFiles(server.logDir, { [LOG]: log });
}

const theirFiles = ({ logDir, snapshotDir }: KeeperServer) =>
  [join(logDir, LOG), join(snapshotDir, "snapshot_10.bin.zstd")].map((path) => readFileSync(path, "hex"));
const childrenAt = (server: KeeperServer) =>
  withClient(server, async (client) => (await client.sync("/"), (await client.getChildren("/😀")).sort()));
const completed = (server: KeeperServer) =>
  waitUntil("the old files are spent", () => readFileSync(join(server.logDir, FENCE), "utf8").includes("out of date"));

async function refusalOf(server: KeeperServer): Promise<string> {
  server.launch();
  expect((await server.exited).code).toBe(1);
  return server.lastOutput(1);
}

test("three servers start on the most advanced files of a majority, and leave them as they were", async () => {
  const cluster = await startKeeper({ size: 3, start: false });
  const [stale, ahead, late] = cluster.servers;
  leaveFiles(stale, [1, 2, 3], { a: 1, lost: 1, "lost-too": 1 });
  leaveFiles(ahead, [1, 2, 3], { a: 1, b: 2 });
  leaveFiles(late, [1, 2, 3], { a: 1, b: 2 });
  const before = cluster.servers.map(theirFiles);

  stale.launch();
  await waitUntil("it waits for a majority", () => stale.output().includes("Waiting to take over"));
  expect(existsSync(join(stale.logDir, FENCE))).toBe(false);
  ahead.launch();
  await cluster.waitServing([stale, ahead]);
  const next = await withClient(stale, (client) => client.createContainer("/new").then(() => client.getData("/😀")));
  await late.start();
  expect([String(next.data), ...(await Promise.all(cluster.servers.map(childrenAt)))]).toEqual([
    "old",
    ...Array(3).fill(["a", "b"]),
  ]);
  await Promise.all(cluster.servers.map(completed));
  expect(cluster.servers.map(theirFiles)).toEqual(before);
  expect(readdirSync(ahead.snapshotDir).sort()).toEqual(["keeper-data", "snapshot_10.bin.zstd"]);
});

test("one server takes over, keeps its own writes, and never serves a conversion that is out of date", async () => {
  const cluster = await startKeeper({ start: false });
  const [server] = cluster.servers;
  const httpPort = await cluster.ports.take();
  server.configure({ keeperServer: { http_control: { port: httpPort } } });
  leaveFiles(server, [1, 2, 3], { a: 1 });
  expect(await refusalOf(server)).toContain("its voting servers are 1, 2, 3, and those in raft_configuration 1");
  rmSync(join(server.logDir, LOG));
  expect(await refusalOf(server)).toContain("holds no changelog");

  leaveFiles(server, [1], { a: 1 });
  await server.start();
  const commands = "set /😀 new; create /😀/n- '' PERSISTENT SEQUENTIAL; get /😀; ls /😀";
  const shell = await runKeeper(["client", "-p", String(server.port), "-q", commands]);
  expect(shell).toMatchObject({ code: 0, stdout: expect.stringMatching(/new\na n-0000000041\n$/) });
  const page = await fetch(`http://${server.host}:${httpPort}/dashboard/api/znode?path=${encodeURIComponent("/😀")}`);
  expect(await page.json()).toMatchObject({ data: { text: "new" }, children: ["a", "n-0000000041"] });
  await completed(server);
  await server.kill();

  appendFileSync(join(server.logDir, LOG), request(op.create("/😀/b"), { index: 12 }));
  expect(await refusalOf(server)).toContain(`ClickHouse Keeper has written to ${LOG} since Keeper took over`);
  rmSync(join(server.logDir, FENCE));
  expect(await refusalOf(server)).toContain("may have served since Keeper last ran here");

  for (const path of [join(server.logDir, LOG), join(server.snapshotDir, "snapshot_10.bin.zstd")]) rmSync(path);
  await server.start();
  expect(await childrenAt(server)).toEqual(["a", "n-0000000041"]);
});

test("the converter does the same offline", async () => {
  const [server] = (await startKeeper({ start: false })).servers;
  const dir = temporaryDir();
  leaveFiles({ logDir: dir, snapshotDir: dir }, [1, 2, 3], { a: 4 });
  const folders = ["--clickhouse-logs-dir", dir, "--clickhouse-snapshots-dir", dir, "--output-dir", server.snapshotDir];
  expect(await runKeeper(["converter", ...folders, "--config", server.configFile])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("1 later requests, up to term 4, index 11"),
  });
  await server.start();
  expect(await childrenAt(server)).toEqual(["a"]);
});
