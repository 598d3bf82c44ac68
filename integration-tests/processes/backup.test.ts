import { existsSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import type { Report } from "../../keeper/tools/inspect/report.js";
import { LevelLog } from "../../raft/log/index.js";
import { SnapshotFolder } from "../../snapshot/index.js";
import { connectForTest } from "../support/clients.js";
import { filesOf, fingerprintOf, flipMiddleByte, hashOf, journalOf, logInfo } from "../support/disks.js";
import { snapshotAndTrim, TRIM_AT_ONCE } from "../support/disks.js";
import { keeperCommand, type KeeperServer, runKeeper, startKeeper, startProgram } from "../support/index.js";
import { temporaryDir, waitUntil } from "../support/index.js";

const tool = (name: string, server: KeeperServer, ...args: string[]) =>
  runKeeper([name, "--config", server.configFile, ...args]);

const clientOf = ({ port }: KeeperServer, options = {}) => connectForTest({ port, ...options });

test("a follower's backup under load starts a new cluster with all that was acknowledged, and no old session", async () => {
  // Snapshots come and go so fast that the backup has to hold on to its own.
  const old = await startKeeper({ size: 3, settings: { snapshot_distance: 20, snapshots_to_keep: 1 } });
  const fresh = await startKeeper({ size: 0, start: false });
  for (const id of [7, 20]) await fresh.add(id);
  fresh.setMembers(fresh.servers);
  const client = await clientOf(await old.leader());
  await client.auth("digest", "owner:secret");
  await client.create("/private", "guarded", { acl: [{ scheme: "auth", id: "", perms: 31 }] });
  await client.create("/lock", "", { mode: CreateMode.Ephemeral });
  await client.create("/items");
  const guarded = await client.getData("/private");
  let acknowledged = 0;
  let writing = true;
  const writer = (async () => {
    for (; writing; acknowledged++) await client.create(`/items/${acknowledged}`);
  })();
  await waitUntil("some writes", () => acknowledged > 50);

  const backup = join(temporaryDir(), "keeper.backup");
  const [follower] = await old.followers();
  const before = acknowledged;
  expect(await tool("backup", follower, "--output", backup)).toMatchObject({ code: 0, stderr: "" });
  writing = false;
  await writer;
  expect(statSync(backup).mode & 0o777).toBe(0o600);
  expect(statSync(join(follower.snapshotDir, ".backup")).mode & 0o777).toBe(0o700);

  // The survivor to pick is the one that stopped last.
  await follower.kill();
  const leader = await old.leader();
  await (await clientOf(leader)).create("/late");
  await Promise.all(old.servers.map((server) => server.kill()));
  const [behind, ahead] = await Promise.all(
    [follower, leader].map(async (server) => JSON.parse((await tool("inspect", server, "--json")).stdout) as Report),
  );
  expect(ahead).toMatchObject({ identity: behind.identity, members: behind.members, problems: [] });
  expect(ahead.last.index).toBeGreaterThan(behind.last.index);

  for (const run of await Promise.all(fresh.servers.map((server) => tool("restore", server, "--input", backup)))) {
    expect(run).toMatchObject({ code: 0, stdout: expect.stringContaining("Sessions closed: 1") });
  }
  expect(new Set(fresh.servers.map(({ snapshotDir }) => hashOf(join(snapshotDir, "snapshot_1.snap")))).size).toBe(1);
  await fresh.start();

  const [server] = await fresh.followers();
  await expect(connect({ port: server.port, session: client.session, lastZxid: client.lastZxid })).rejects.toThrow(
    /expired/i,
  );
  const again = await clientOf(server, { lastZxid: client.lastZxid });
  const items = (await again.getChildren("/items")).map(Number).sort((a, b) => a - b);
  expect(items.length).toBeGreaterThanOrEqual(before);
  expect(items).toEqual(items.map((_, number) => number));
  expect(await again.exists("/lock")).toBeUndefined();
  await expect(again.getData("/private")).rejects.toThrow(/auth/i);
  await again.auth("digest", "owner:secret");
  expect(await again.getData("/private")).toEqual(guarded);
  await again.create("/after");
  expect((await again.exists("/after"))!.czxid).toBeGreaterThan(client.lastZxid);
  expect(String((await again.getData("/zookeeper/config")).data).match(/server\.\d+/g)).toEqual([
    "server.7",
    "server.20",
  ]);
});

test("a server without a quorum, or a silent or stopped one, gives no backup and spares the earlier file", async () => {
  const cluster = await startKeeper({ size: 2, settings: { operation_timeout_ms: 500 } });
  const [server, other] = cluster.servers;
  const folder = temporaryDir();
  const backup = join(folder, "keeper.backup");
  writeFileSync(backup, "earlier");
  const refusal = (pattern: RegExp) => ({ code: 1, stderr: expect.stringMatching(pattern) });
  expect(await tool("backup", server, "--output", join(folder, "no/such"))).toMatchObject(refusal(/Cannot write/));
  await other.kill();
  expect(await tool("backup", server, "--output", backup)).toMatchObject(refusal(/leader that has a quorum/));
  expect(await tool("backup", other, "--output", backup)).toMatchObject(refusal(/No server is running/));

  server.signal("SIGSTOP");
  expect(await tool("backup", server, "--output", backup, "--timeout", "1")).toMatchObject(refusal(/silent for 1 s/));
  const interrupted = startProgram(keeperCommand("backup", "--config", server.configFile, "--output", backup));
  await waitUntil("the backup has begun", () => readdirSync(folder).length === 2);
  expect(await interrupted.kill("SIGINT")).toMatchObject(refusal(/interrupted/));
  expect([readdirSync(folder), readFileSync(backup, "utf8")]).toEqual([["keeper.backup"], "earlier"]);
});

test("restore refuses a damaged backup and folders with data, and long paths do no harm", async () => {
  const snapshotFolder = join(temporaryDir(), "long".repeat(40));
  const [source, target] = await Promise.all([
    startKeeper({ keeperServer: { snapshot_storage_path: snapshotFolder } }),
    startKeeper({ start: false }),
  ]).then((clusters) => clusters.map(({ servers }) => servers[0]));
  const backup = join(temporaryDir(), "keeper.backup");
  expect(await tool("backup", source, "--output", backup)).toMatchObject({ code: 0 });
  expect(statSync(join(snapshotFolder, ".backup/socket")).isSocket()).toBe(true);
  const refused = await tool("restore", source, "--input", backup);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("already holds data") });

  const snapshot = join(
    snapshotFolder,
    readdirSync(snapshotFolder).find((name) => name.endsWith(".snap"))!,
  );
  const short = `${backup}.short`;
  writeFileSync(short, readFileSync(backup).subarray(0, -8));
  for (const input of [flipMiddleByte(backup), short, snapshot, `${backup}.missing`]) {
    const { code, stderr } = await tool("restore", target, "--input", input);
    expect([code, stderr.trimEnd().split("\n")]).toEqual([1, [expect.stringContaining(input)]]);
  }
  expect(filesOf(target)).toEqual([]);
});

test("inspect describes a killed server from its snapshot and log, names damage, and changes nothing", async () => {
  const [server] = (await startKeeper({ settings: TRIM_AT_ONCE })).servers;
  const client = await clientOf(server);
  await client.create("/many");
  for (let number = 0; number < 20; number++) await client.create(`/many/${number}`, "ab");
  await snapshotAndTrim(server);
  await client.create("/heavy", Buffer.alloc(5000));
  const lastIndex = (await logInfo(server)).last;
  await server.kill();

  const before = fingerprintOf(server);
  const [text, json] = await Promise.all([tool("inspect", server), tool("inspect", server, "--json")]);
  expect(text).toMatchObject({ code: 0, stdout: expect.stringMatching(`Last index: +${lastIndex}\n`) });
  const report = JSON.parse(json.stdout) as Report;
  expect(report).toMatchObject({
    running: false,
    last: { index: lastIndex, term: report.term },
    members: [{ id: server.id, port: server.raftPort }],
    log: { formatVersion: 1 },
    snapshots: [{ formatVersion: 1 }],
    tree: { sessions: 1 },
    problems: [],
  });
  expect(report.largestSubtrees.byZnodes[0]).toEqual({ path: "/many", znodes: 21, dataBytes: 40 });
  expect(report.largestSubtrees.byDataBytes[0]).toEqual({ path: "/heavy", znodes: 1, dataBytes: 5000 });
  expect(fingerprintOf(server)).toEqual(before);

  const journal = journalOf(server);
  const log = join(server.logDir, "raft-log");
  renameSync(log, `${log}.away`);
  server.launch();
  await server.exited;
  expect(await tool("inspect", server)).toMatchObject({ code: 1, stdout: expect.stringContaining("log is missing") });
  rmSync(log, { recursive: true });
  renameSync(`${log}.away`, log);

  for (const path of [report.snapshots[0].path, journal]) flipMiddleByte(path);
  const damaged = await tool("inspect", server);
  expect(damaged.code).toBe(1);
  for (const path of [report.snapshots[0].path, journal]) expect(damaged.stderr).toContain(path);

  for (const folder of [server.logDir, server.snapshotDir]) rmSync(folder, { recursive: true });
  expect(await tool("inspect", server)).toMatchObject({ code: 1, stderr: expect.stringContaining("There is no log") });
  expect(existsSync(server.logDir)).toBe(false);
});

test(
  "a history that is set aside does not count as data for a restore, and inspect lists and opens it",
  { tags: ["slow"] },
  async () => {
    const [server] = (await startKeeper({ settings: TRIM_AT_ONCE })).servers;
    const client = await clientOf(server);
    const backup = join(temporaryDir(), "keeper.backup");
    await tool("backup", server, "--output", backup);
    await client.create("/dropped", "in the snapshot");
    await snapshotAndTrim(server);
    await client.create("/dropped/too", "in the log");
    await server.kill();
    await new LevelLog({ folder: server.logDir, forceSync: true }).keepCopy("old-1");
    await new SnapshotFolder({ folder: server.snapshotDir }).keepCopy("old-1");
    rmSync(join(server.logDir, "raft-log"), { recursive: true });
    for (const path of filesOf(server, /\.snap$/)) if (!path.includes("set-aside")) rmSync(path);

    expect(await tool("restore", server, "--input", backup)).toMatchObject({ code: 0 });
    await server.start();
    expect(await tool("inspect", server)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching("Set aside: +old-1\n"),
    });
    expect(await tool("inspect", server, "--set-aside", "old-1")).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(" 2 +25 +/dropped\n"),
    });
    expect(await tool("inspect", server, "--set-aside", "other")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("This server has old-1"),
    });
  },
);
