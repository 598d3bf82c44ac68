import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import type { Report } from "../../keeper/inspect/report.js";
import { type KeeperServer, runKeeper, startKeeper, temporaryDir, waitUntil } from "../support/index.js";

const tool = (name: string, server: KeeperServer, ...args: string[]) =>
  runKeeper([name, "--config", server.configFile, ...args]);

async function clientOf({ port }: KeeperServer, options = {}) {
  const client = await connect({ port, ...options });
  onTestFinished(() => client.destroy());
  return client;
}

function filesOf(server: KeeperServer): string[] {
  return [server.logDir, server.snapshotDir]
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)))
    .filter((path) => statSync(path).isFile())
    .sort();
}

const hashOf = (path: string) => createHash("sha256").update(readFileSync(path)).digest("hex");
const fingerprintOf = (server: KeeperServer) =>
  filesOf(server).map((path) => [path, statSync(path).mtimeMs, hashOf(path)]);

function flipMiddleByte(path: string): void {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(path, bytes);
}

test("a follower's backup under load starts a new cluster with all that was acknowledged, and no old session", async () => {
  const [old, fresh] = await Promise.all([startKeeper({ size: 3 }), startKeeper({ size: 3, start: false })]);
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
});

test("a server without a quorum, or a stopped one, gives no backup and spares the earlier file", async () => {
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

  flipMiddleByte(backup);
  const damaged = await tool("restore", target, "--input", backup);
  expect(damaged).toMatchObject({ code: 1, stderr: expect.stringContaining(`${backup} is damaged`) });
  expect(filesOf(target)).toEqual([]);
});

test("inspect describes a killed server from its snapshot and log, names damage, and changes nothing", async () => {
  const [server] = (await startKeeper({ settings: { reserved_log_items: 1, rotate_log_storage_interval: 1 } })).servers;
  const client = await clientOf(server);
  await client.create("/many");
  for (let number = 0; number < 20; number++) await client.create(`/many/${number}`, "ab");
  await server.ask("csnp");
  await waitUntil("a trimmed log", async () => Number(/first_log_idx\t(\d+)/.exec(await server.ask("lgif"))![1]) > 5);
  await client.create("/heavy", Buffer.alloc(5000));
  const lastIndex = Number(/last_log_idx\t(\d+)/.exec(await server.ask("lgif"))![1]);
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

  const journal = filesOf(server).find((path) => path.endsWith(".log"))!;
  for (const path of [report.snapshots[0].path, journal]) flipMiddleByte(path);
  const damaged = await tool("inspect", server);
  expect(damaged.code).toBe(1);
  for (const path of [report.snapshots[0].path, journal]) expect(damaged.stderr).toContain(path);

  for (const folder of [server.logDir, server.snapshotDir]) rmSync(folder, { recursive: true });
  expect(await tool("inspect", server)).toMatchObject({ code: 1, stderr: expect.stringContaining("There is no log") });
  expect(existsSync(server.logDir)).toBe(false);
});
