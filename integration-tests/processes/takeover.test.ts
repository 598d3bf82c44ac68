// Takeovers of files that the test builds. A listening socket plays the ZooKeeper that still runs.
import { once } from "node:events";
import { appendFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { TestAuthority } from "../../keeper/platform/tls/testing/certificates.js";
import { zookeeperPassword } from "../../keeper/protocol/session-password.js";
import { PortPool } from "../../keeper/tools/cluster/ports.js";
import { logFile, node, snapshotFile, txn } from "../../keeper/tools/converter/testing/zookeeper-files.js";
import { connectForTest } from "../support/clients.js";
import { temporaryDir, waitUntil } from "../support/index.js";
import { successorsOf } from "../support/successors.js";

const EPOCH = 2 ** 32;
const SESSION = 0x100_0abc_def0_0001n;

async function site(size: number) {
  const ports = new PortPool();
  const ids = Array.from({ length: size }, (_, at) => at + 1);
  const members: string[] = [];
  for (const id of ids) members.push(`server.${id}=127.0.0.1:${await ports.take()}:1`);
  const folders = [];
  for (const id of ids) {
    const [dir, port] = [temporaryDir(), await ports.take()];
    const own = [`dataDir=${dir}`, `clientPort=${port}`, "clientPortAddress=127.0.0.1", "admin.enableServer=false"];
    writeFileSync(join(dir, "zoo.cfg"), [...own, "4lw.commands.whitelist=*", ...members, ""].join("\n"));
    writeFileSync(join(dir, "myid"), `${id}`);
    folders.push({ id, port, dir, configFile: join(dir, "zoo.cfg") });
  }
  const keepers = successorsOf(folders);
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail") for (const keeper of keepers.servers) console.error(keeper.lastOutput(40));
    await keepers.close();
    ports.release();
  });
  const hosts = folders.map(({ dir, configFile }, at) => {
    const files = join(dir, "version-2");
    return {
      dir,
      configFile,
      keeper: keepers.servers[at],
      fence: join(files, "log.7fffffffffffffff"),
      /** ZooKeeper has logged the creation of these nodes in this epoch, and is in it. */
      logged(epoch: number, ...names: string[]) {
        const lock = node("/lock", { owner: SESSION });
        mkdirSync(files, { recursive: true });
        writeFileSync(join(files, "snapshot.0"), snapshotFile({ nodes: [lock], sessions: [SESSION] }));
        writeFileSync(join(files, "currentEpoch"), `${epoch}`);
        const path = join(files, `log.${(epoch * EPOCH + 1).toString(16)}`);
        writeFileSync(path, logFile(epoch * EPOCH + 1, ...names.map((name) => txn.create(`/${name}`, 1))));
        return path;
      },
    };
  });
  return { keepers, hosts, ports };
}

async function namesAt({ port }: { port: number }) {
  const client = await connectForTest({ port });
  await client.sync("/");
  return (await client.getChildren("/")).filter((name) => name !== "zookeeper").sort();
}

test("a rollout that is given up, begun again and killed ends in one cluster with the right writes", async () => {
  const { keepers, hosts, ports } = await site(3);
  const [first, second, late] = hosts;
  const adminPort = await ports.take();
  appendFileSync(
    first.configFile,
    `admin.enableServer=true\nadmin.serverAddress=127.0.0.1\nadmin.serverPort=${adminPort}\n`,
  );
  first.logged(1, "a");
  first.keeper.launch();
  await first.keeper.says(
    /Waiting to take over: it takes 2 voting servers .* there are 1\. Not among them: server 2, 3/,
  );
  expect([await first.keeper.ask("ruok"), await first.keeper.ask("srvr")]).toEqual([
    "imok",
    expect.stringContaining("Mode"),
  ]);
  const ruok = () =>
    fetch(`http://127.0.0.1:${adminPort}/commands/ruok`).then(
      (reply) => reply.json(),
      () => undefined,
    );
  expect(await waitUntil("the AdminServer answers", ruok)).toMatchObject({ error: null });
  await expect(connectForTest({ port: first.keeper.port })).rejects.toThrow();
  await first.keeper.stop();
  expect(existsSync(first.fence)).toBe(false);

  // ZooKeeper goes on. Its leader on the late host logs a write alone, and the others elect another.
  for (const host of [first, second]) host.logged(1, "a", "b");
  late.logged(1, "a", "b", "never-committed");
  first.logged(2, "c", "d");
  second.logged(2, "c");
  await keepers.start([first.keeper, second.keeper]);
  const session = { id: SESSION, password: zookeeperPassword(SESSION) };
  const client = await connectForTest({ port: second.keeper.port, session, lastZxid: 2 * EPOCH + 2 });
  await client.create("/e");
  await Promise.all([first.keeper.kill(), second.keeper.kill()]);
  await keepers.start([first.keeper, second.keeper]);
  await keepers.start([late.keeper]);
  for (const { keeper, fence } of hosts) {
    expect(await namesAt(keeper)).toEqual(["a", "b", "c", "d", "e", "lock"]);
    expect(existsSync(fence)).toBe(true);
  }
});

test(
  "hosts with empty folders wait for the one with data, and a damaged one stops a rollout",
  { tags: ["slow"] },
  async () => {
    const { keepers, hosts } = await site(3);
    const [full, empty, damaged] = hosts;
    full.logged(1, "a");
    appendFileSync(damaged.logged(1, "a"), "not a record, and long enough");
    for (const { keeper } of hosts) keeper.launch();
    await damaged.keeper.says(/cannot be taken over: .*log\.100000001 is damaged/);
    await empty.keeper.says(/holds a converted or restored snapshot/);
    expect(await damaged.keeper.ask("ruok")).toBe("");
    expect(existsSync(full.fence)).toBe(false);

    await damaged.keeper.stop();
    rmSync(join(damaged.dir, "version-2"), { recursive: true });
    damaged.keeper.launch();
    await keepers.waitServing();
    expect(await namesAt(empty.keeper)).toEqual(["a", "lock"]);
    await waitUntil("ZooKeeper cannot start empty there", () => existsSync(empty.fence));
  },
);

test(
  "a server waits for a running ZooKeeper only if told to, and does not guess which data is newer",
  { tags: ["slow"] },
  async () => {
    const { hosts } = await site(1);
    const [{ keeper, logged, fence, dir }] = hosts;
    logged(1, "a");
    const zookeeper = createServer((socket) => socket.destroy());
    await once(zookeeper.listen(keeper.port, "127.0.0.1"), "listening");
    onTestFinished(() => void zookeeper.close());
    keeper.launch();
    await keeper.says(/is in use\. If ZooKeeper still runs, stop it first, or add --take-over/);
    expect((await keeper.exited).code).toBe(1);

    keeper.launch("--take-over");
    await keeper.says(/Ready to take over/);
    logged(2, "b");
    zookeeper.close();
    await keeper.says(/The takeover is complete/);
    expect(await namesAt(keeper)).toEqual(["a", "b", "lock"]);
    await keeper.stop();

    rmSync(fence);
    logged(3, "c");
    keeper.launch();
    await keeper.says(/holds data that ZooKeeper may have served since Keeper last ran here/);
    expect((await keeper.exited).code).toBe(1);
    rmSync(join(dir, "keeper"), { recursive: true });
    keeper.launch();
    await keeper.waitServing();
    expect(await namesAt(keeper)).toEqual(["a", "b", "c", "lock"]);

    await keeper.says(/The takeover is complete/);
    await keeper.stop();
    rmSync(join(dir, "keeper"), { recursive: true });
    keeper.launch();
    await keeper.says(/Keeper's data is missing from .* says that ZooKeeper's files are out of date/);
    expect((await keeper.exited).code).toBe(1);
  },
);

test("a follower that was stopped between noting an epoch and logging its writes does not cost one", async () => {
  const { keepers, hosts } = await site(3);
  const [deposed, syncing, elected] = hosts;
  for (const host of [deposed, elected]) host.logged(1, "a", "acknowledged");
  syncing.logged(1, "a");
  for (const { dir } of [syncing, elected]) writeFileSync(join(dir, "version-2/currentEpoch"), "2");
  for (const { keeper } of [deposed, syncing]) keeper.launch();
  await syncing.keeper.says(/server 2 was stopped just after an election.* Not among them: server 3/);
  expect(existsSync(syncing.fence)).toBe(false);
  elected.keeper.launch();
  await keepers.waitServing();
  expect(await namesAt(syncing.keeper)).toEqual(["a", "acknowledged", "lock"]);
});

test(
  "a host that was missed when a takeover was given up does not bring its old data into the next",
  { tags: ["slow"] },
  async () => {
    const { keepers, hosts } = await site(3);
    const [missed, back, untouched] = hosts;
    for (const host of hosts) host.logged(1, "a");
    await keepers.start([missed.keeper, back.keeper]);
    await missed.keeper.says(/The takeover is complete/);
    await Promise.all([missed.keeper.kill(), back.keeper.kill()]);
    for (const path of [back.fence, join(back.dir, "keeper")]) rmSync(path, { recursive: true });
    for (const host of [back, untouched]) host.logged(2, "b");

    for (const { keeper } of [missed, back]) keeper.launch();
    await back.keeper.says(/server 1 holds a takeover that was given up/);
    expect(existsSync(back.fence)).toBe(false);
    await missed.keeper.kill();
    await keepers.start([untouched.keeper]);
    expect(await namesAt(untouched.keeper)).toEqual(["a", "b", "lock"]);
  },
);

test("a waiting server answers probes in TLS on its secure port, and in both ways on a unified one", async () => {
  const { hosts, ports } = await site(3);
  const [{ keeper, logged, dir, configFile }] = hosts;
  const [authority, securePort] = [new TestAuthority(), await ports.take()];
  const { key, certificate: cert } = authority.issue({ commonName: "localhost" });
  writeFileSync(join(dir, "own.pem"), key + cert);
  writeFileSync(join(dir, "ca.pem"), authority.certificate);
  const stores = `ssl.keyStore.location=${dir}/own.pem\nssl.trustStore.location=${dir}/ca.pem\n`;
  const secure = `secureClientPort=${securePort}\nsecureClientPortAddress=127.0.0.1\nclient.portUnification=true\n`;
  appendFileSync(configFile, stores + secure);
  logged(1, "a");
  keeper.launch();
  await keeper.says(/Waiting to take over/);
  const ruok = (port: number, identity = {}) => {
    const socket = connectTls({ host: "127.0.0.1", port, ca: authority.certificate, ...identity });
    return text(socket.end("ruok")).catch(() => "");
  };
  for (const port of [keeper.port, securePort]) {
    expect([await ruok(port), await ruok(port, { key, cert })]).toEqual(["", "imok"]);
  }
  expect(await keeper.ask("ruok")).toBe("imok");
});
