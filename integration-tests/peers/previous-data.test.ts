// What the previous release leaves on disk, in each state that it can be in, opens whole.
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { op } from "../../keeper/client/index.js";
import { ConfigFolder } from "../../keeper/config/testing/files.js";
import { CreateMode, ErrorCode, OpCode } from "../../keeper/protocol/codes.js";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { logFile, txn } from "../../keeper/tools/converter/testing/zookeeper-files.js";
import { readNodes } from "../stored-data/contents.js";
import { patientClientOf } from "../support/clients.js";
import { type KeeperCluster, type KeeperServer, keeperCommand, outputOf, temporaryDir } from "../support/index.js";
import { buildPreviousRelease, PREVIOUS_PROGRAM, previousTool } from "../support/previous-release.js";
import { allInStep, errorOf, inspect, killAll, logged, namesAt, put, startBrisk } from "../support/scenes.js";

beforeAll(buildPreviousRelease, 300_000);

async function oldCluster(size: number): Promise<KeeperCluster> {
  const cluster = await startBrisk({ size, start: false });
  for (const server of cluster.servers) server.program = PREVIOUS_PROGRAM;
  return cluster;
}

function upgrade(servers: readonly KeeperServer[]): void {
  for (const server of servers) server.program = KEEPER_PROGRAM;
}

/** Sound writes, and the failed and malformed ones that reach the log too. */
async function fill(server: KeeperServer) {
  const client = await patientClientOf(server);
  await client.auth("digest", "owner:secret");
  await client.create("/held", "", { mode: CreateMode.Ephemeral });
  await client.multi([op.create("/a", "first"), op.create("/a/n-", "", { mode: CreateMode.Sequential })]);
  await client.setData("/a", "second");
  const multiWithPart = (opcode: number) => ({
    opcode: OpCode.Multi,
    write: (body) => op.multi([op.create("/never"), { ...op.setData("/a", "never"), opcode }]).write(body),
  });
  const failing = [op.create("/a"), op.raw(OpCode.Create), multiWithPart(900), multiWithPart(OpCode.SetAcl)];
  expect(await Promise.all(failing.map((request) => errorOf(client, request)))).toEqual([
    ErrorCode.NodeExists,
    ...Array(3).fill(ErrorCode.MarshallingError),
  ]);
  await client.create("/last");
  return { session: client.session, nodes: await readNodes(client) };
}

async function expectWhole(server: KeeperServer, { session, nodes }: Awaited<ReturnType<typeof fill>>) {
  const client = await patientClientOf(server, { session });
  await client.sync();
  expect(await readNodes(client)).toEqual(nodes);
}

test.each(["stop", "kill"] as const)("a lone server's folders after a %s", async (ending) => {
  const [server] = (await oldCluster(1)).servers;
  await server.start();
  const written = await fill(server);
  await server[ending]();
  const before = JSON.parse(await previousTool("inspect", "--json", "--config", server.configFile));
  expect(await inspect(server)).toMatchObject({ ...before, clusterVersion: 1 });
  upgrade([server]);
  await server.start();
  await expectWhole(server, written);
  await expect.poll(() => server.ask("rver", 30_000), { timeout: 45_000 }).toBe("2");
});

test("three servers' folders, of which the leader and one more were killed and one was stopped", async () => {
  const cluster = await oldCluster(3);
  await cluster.start();
  await allInStep(cluster);
  const [stopped] = await cluster.followers();
  const written = await fill(stopped);
  await stopped.stop();
  await killAll(cluster.running);
  upgrade(cluster.servers);
  await cluster.start();
  for (const server of cluster.servers) await expectWhole(server, written);
});

/** One of a pair has begun a force recovery onto five, and one more has joined it. */
async function recoveryUnderWay() {
  const cluster = await oldCluster(2);
  const [survivor, joiner] = cluster.servers;
  await cluster.start();
  const written = await fill(survivor);
  await killAll(cluster.servers);
  for (let count = 0; count < 3; count++) (await cluster.add()).program = PREVIOUS_PROGRAM;
  cluster.setMembers(cluster.servers);
  const third = cluster.servers[2];
  survivor.launch("--force-recovery");
  await logged(survivor, /Force recovery is waiting for 2 more/);
  await joiner.start();
  return { cluster, survivor, joiner, third, written };
}

test("folders after a force recovery", { tags: ["slow"] }, async () => {
  const { cluster, third, written } = await recoveryUnderWay();
  await third.start();
  await allInStep(cluster);
  const servers = cluster.running;
  await expectWhole(third, written);
  await killAll(servers);
  upgrade(servers);
  await cluster.start(servers);
  for (const server of servers) await expectWhole(server, written);
});

test(
  "folders in the middle of a force recovery, which an upgraded server joins only once the survivor is upgraded",
  { tags: ["slow"] },
  async () => {
    const { cluster, survivor, joiner, third, written } = await recoveryUnderWay();
    upgrade(cluster.servers);
    third.launch();
    await logged(third, /Not joining the force recovery of server 1, which runs an older release/);
    await killAll([survivor, joiner]);
    for (const server of [survivor, joiner]) server.launch();
    await survivor.waitListening();
    expect(await survivor.ask("rcvr")).toBe("ok");
    await cluster.waitServing(cluster.running);
    for (const server of cluster.running) await expectWhole(server, written);
    expect((await survivor.mntr()).zk_cluster_version).toBe("2");
  },
);

test("a backup, restored by either release, and the folders of a cluster that started from it", async () => {
  const cluster = await oldCluster(1);
  const [source] = cluster.servers;
  await source.start();
  await fill(source);
  const backup = join(temporaryDir(), "keeper.backup");
  await previousTool("backup", "--config", source.configFile, "--output", backup);
  await source.kill();
  source.wipe();
  const restore = ({ configFile }: KeeperServer) => ["restore", "--config", configFile, "--input", backup];
  await previousTool(...restore(source));
  await source.start();
  await put(source, "since");
  await source.kill();
  upgrade([source]);
  await source.start();
  expect(await namesAt(source)).toEqual(["a", "last", "since"]);

  const pair = await startBrisk({ size: 2, start: false });
  await Promise.all([previousTool(...restore(pair.servers[0])), outputOf(keeperCommand(...restore(pair.servers[1])))]);
  await pair.start();
  for (const server of pair.servers) expect(await namesAt(server)).toEqual(["a", "last"]);
});

test("a conversion, made by either release", async () => {
  const pair = await startBrisk({ size: 2, start: false });
  const { dir } = new ConfigFolder({ "log.1": logFile(1, txn.create("/a", 1), txn.create("/b", 2)) });
  const input = ["converter", "--zookeeper-logs-dir", dir, "--zookeeper-snapshots-dir", dir];
  const [byOld, byNew] = pair.servers.map(({ snapshotDir }) => [...input, "--output-dir", snapshotDir]);
  await Promise.all([previousTool(...byOld), outputOf(keeperCommand(...byNew))]);
  await pair.start();
  for (const server of pair.servers) expect(await namesAt(server)).toEqual(["a", "b"]);
});
