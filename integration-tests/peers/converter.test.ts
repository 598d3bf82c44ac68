import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { type Client, type ConnectOptions, op, OPEN_ACL } from "../../keeper/client/index.js";
import { KeeperProcess } from "../../keeper/tools/cluster/keeper-process.js";
import { listFiles } from "../../keeper/tools/converter/zookeeper/files.js";
import { CreateMode, ErrorCode } from "../../keeper/protocol/codes.js";
import { connectForTest } from "../support/clients.js";
import {
  keeperCommand,
  outputOf,
  runKeeper,
  startKeeper,
  startZooKeeper,
  temporaryDir,
  waitUntil,
} from "../support/index.js";
import { treeOf, writeEveryKind } from "../support/trees.js";

const open = (port: number, options: Partial<ConnectOptions> = {}) =>
  connectForTest({ port, identity: "owner:secret", sessionTimeoutMs: 100_000, ...options });

const convert = (data: string, output: string, ...flags: string[]) =>
  runKeeper([
    "converter",
    "--zookeeper-logs-dir",
    data,
    "--zookeeper-snapshots-dir",
    data,
    "--output-dir",
    output,
    ...flags,
  ]);

const CHURNED_ACLS = 200;
const churnedAcl = (round: number) => [...OPEN_ACL, { perms: 1, scheme: "ip", id: `10.0.0.${round % CHURNED_ACLS}` }];

/** Rounds of writes, many of which fail, to the same few paths, so that a snapshot sees them change under it. */
function churn(client: Client, round: number) {
  const path = (step: number) => `/churn/${(round * step) % 23}`;
  return Promise.allSettled([
    client.create(path(1), `${round}`),
    client.create(`${path(2)}/child`, null, { mode: round % 2 ? CreateMode.Ephemeral : CreateMode.Persistent }),
    client.setData(path(3), `${round}`),
    client.setAcl(path(5), churnedAcl(round)),
    client.multi([op.delete(`${path(7)}/child`), op.delete(path(7))]),
    client.multi([op.create(`${path(11)}/brief`), op.delete(`${path(11)}/brief`), op.setData("/", `${round}`)]),
    client.create("/churn/n-", "", { mode: CreateMode.Sequential }),
  ]);
}

test("an ensemble moves to three Keeper servers on its own ports, with its data and its sessions", async () => {
  const zookeeper = await startZooKeeper({ size: 3, zooCfg: { snapCount: 100, syncLimit: 40 } });
  const leader = await zookeeper.leader();
  const client = await open(leader.port);
  await writeEveryKind(client, "/in-snapshot");
  await client.create("/churn");
  await client.create("/zookeeper/quota/churn");
  for (const name of ["limits", "stats"])
    await client.create(`/zookeeper/quota/churn/zookeeper_${name}`, "count=9,bytes=9");
  for (let round = 0; round < 30; round++) await churn(client, round);
  await writeEveryKind(client, "/in-log");
  const leaver = await open(leader.port);
  await leaver.create("/in-log/left", "", { mode: CreateMode.Ephemeral });
  await leaver.close();
  const before = await treeOf(client);
  await Promise.all(zookeeper.servers.map((server) => server.stop()));

  const output = temporaryDir();
  const { stdout, stderr } = await convert(leader.dataDir, output);
  expect(stdout + stderr).toMatch(/^Read .*snapshot\.\w{9} and .*\n.*Sessions: 1\. ZooKeeper's digest: verified/);
  const keepers = await Promise.all(
    zookeeper.servers.map(async ({ id, dir, port, configFile, dataDir }) => {
      const keeper = new KeeperProcess(id, join(dir, "keeper"), port);
      onTestFinished(async () => void (await keeper.kill()));
      writeFileSync(keeper.configFile, await outputOf(keeperCommand("converter", "--zoo-cfg", configFile)));
      cpSync(output, join(dataDir, "keeper/snapshots"), { recursive: true });
      keeper.launch();
      return keeper;
    }),
  );
  for (const keeper of keepers) await keeper.waitServing();

  const resumed = await open(leader.port, { session: client.session, lastZxid: client.lastZxid });
  expect(resumed.session.id).toBe(client.session.id);
  for (const { port } of zookeeper.servers) expect(await treeOf(await open(port))).toEqual(before);
  const stranger = await open(leader.port, { identity: undefined });
  for (const root of ["/in-snapshot", "/in-log"]) {
    await expect(stranger.getData(`${root}/private`)).rejects.toMatchObject({ code: ErrorCode.NoAuth });
    const next = await resumed.create2(`${root}/queue/n-`, "", { mode: CreateMode.Sequential });
    expect(next.path).toBe(`${root}/queue/n-0000000003`);
    expect(next.stat?.czxid).toBeGreaterThan(client.lastZxid);
    for (const path of [`${root}/container`, `${root}/short-ttl`]) {
      await resumed.delete(`${path}/child`);
      await waitUntil(`${path} is reaped`, async () => !(await resumed.exists(path)));
    }
    expect(await resumed.exists(`${root}/ttl`)).toBeDefined();
  }
  await resumed.close();
  await stranger.sync();
  expect(await stranger.exists("/in-log/lock")).toBeUndefined();
});

test.for([
  ["plain", ""],
  ["gzip", "gz"],
  ["snappy", "snappy"],
])(
  "a ZooKeeper with %s snapshots, killed under load, converts to what it recovers itself",
  { tags: ["slow"] },
  async ([, method]) => {
    const jvmFlags = [`-Dzookeeper.snapshot.compression.method=${method}`];
    const [zookeeper] = (await startZooKeeper({ jvmFlags, zooCfg: { snapCount: 1000, preAllocSize: 64 } })).servers;
    const client = await open(zookeeper.port);
    await writeEveryKind(client, "/kinds");
    await client.create("/churn");
    // ZooKeeper 3.8.0 can fail to start from a snapshot during which an ACL came into use, so all are in use beforehand.
    await client.multi(
      Array.from({ length: CHURNED_ACLS }, (_, n) => op.create(`/acl-${n}`, "", { acl: churnedAcl(n) })),
    );
    let rounds = 0;
    const writers = Array.from({ length: 20 }, async () => {
      while (!client.closeReason && rounds < 20_000) await churn(client, rounds++);
    });
    const version2 = join(zookeeper.dataDir, "version-2");
    await waitUntil("there are several snapshots", () => listFiles(version2, "snapshot").length > 3);
    await zookeeper.kill();
    await Promise.all(writers);

    const data = temporaryDir();
    cpSync(version2, data, { recursive: true });
    const [keeper] = (await startKeeper({ start: false })).servers;
    const { stdout, stderr } = await convert(data, keeper.snapshotDir);
    expect(stdout, stderr).toMatch(new RegExp(`snapshot\\.\\w+\\.?${method} and [^]*digest: verified`));
    await Promise.all([keeper.start(), zookeeper.start()]);
    const resume = { session: client.session, lastZxid: client.lastZxid };
    expect(await treeOf(await open(keeper.port, resume))).toEqual(await treeOf(await open(zookeeper.port, resume)));
    await expectRefusals(data);
  },
);

async function expectRefusals(data: string) {
  const output = join(temporaryDir(), "out");
  const expectRefused = async (file: string, damage: (bytes: Buffer) => Buffer) => {
    const original = readFileSync(file);
    writeFileSync(file, damage(Buffer.from(original)));
    const { code, stderr } = await convert(data, output);
    expect([code, stderr, existsSync(output)]).toEqual([1, expect.stringContaining(file), false]);
    expect(stderr).not.toMatch(/^\s+at /m);
    writeFileSync(file, original);
  };
  const flip = (bytes: Buffer, at: number) => bytes.fill(bytes[at] ^ 0x10, at, at + 1);

  // The kill may have cut the newest files short, so the damage is done to earlier ones.
  const [, second, ...later] = listFiles(data, "snapshot");
  for (const { path } of later) rmSync(path);
  await expectRefused(second.path, (bytes) => flip(bytes, bytes.length - 6));
  rmSync(second.path);
  const [, log] = listFiles(data, "log");
  await expectRefused(log.path, (bytes) => flip(bytes, 3000));
  await expectRefused(log.path, (bytes) => bytes.subarray(0, 3000));
  expect((await convert(data, output)).stdout).toContain("digest: verified");
}
