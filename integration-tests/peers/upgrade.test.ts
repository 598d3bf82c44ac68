// This release beside the previous one, as in docs/deployment.md.
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { WRITE_VERSIONS } from "../../keeper/state/index.js";
import { MULTI_PARTS } from "../../keeper/state/operations/catalogue.js";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { askCluster } from "../../keeper/tools/status/ask.js";
import { patientClientOf } from "../support/clients.js";
import { fingerprintOf, lastWords, snapshotAndTrim, TRIM_AT_ONCE } from "../support/disks.js";
import { type KeeperCluster, type KeeperServer, keeperCommand, outputOf, temporaryDir } from "../support/index.js";
import { runKeeper } from "../support/run.js";
import { buildPreviousRelease, PREVIOUS_BUILD, PREVIOUS_PROGRAM, previousTool } from "../support/previous-release.js";
import { allInStep, inspect, killAll, makeLeader, namesAt, put, startBrisk } from "../support/scenes.js";
import { Writers } from "../support/writers.js";

const [OLD, NEW] = [PREVIOUS_PROGRAM, KEEPER_PROGRAM];
const PATIENCE = { timeout: 45_000 };

beforeAll(buildPreviousRelease, 300_000);

async function startOld(size: number, settings = {}, learners = 0): Promise<KeeperCluster> {
  const cluster = await startBrisk({ size, start: false, settings });
  for (const server of cluster.servers.slice(size - learners)) server.member = { can_become_leader: false };
  cluster.setMembers(cluster.servers);
  for (const server of cluster.servers) server.program = OLD;
  await cluster.start();
  await allInStep(cluster);
  return cluster;
}

async function restartAs(program: string, cluster: KeeperCluster, server: KeeperServer): Promise<void> {
  expect(await server.stop()).toEqual({ code: 0, signal: null });
  server.program = program;
  await server.start();
  await allInStep(cluster);
}

async function versionBecomes(version: number, servers: readonly KeeperServer[]): Promise<void> {
  const read = () => Promise.all(servers.map(async (server) => Number((await server.mntr()).zk_cluster_version)));
  await expect.poll(read, PATIENCE).toEqual(servers.map(() => version));
}

test("version 1 has exactly the writes and parts that the previous release can put into a log", async () => {
  const { requestKind } = await import(join(PREVIOUS_BUILD, "state/operations/dispatch.js"));
  const { WRITES } = await import(join(PREVIOUS_BUILD, "state/operations/catalogue.js"));
  const { OpCode } = await import(join(PREVIOUS_BUILD, "protocol/codes.js"));
  const logged = [OpCode.Close, OpCode.Auth, ...Object.values(OpCode).filter((code) => requestKind(code) === "write")];
  const listed = [...WRITE_VERSIONS].filter(([, version]) => version === 1).map(([opcode]) => opcode);
  expect(new Set(listed)).toEqual(new Set(logged));
  const parts = [...WRITES].filter(([, { partType }]) => partType !== undefined).map(([opcode]) => opcode);
  expect(new Set(MULTI_PARTS.keys())).toEqual(new Set(parts));
});

test("three servers upgrade and go back one at a time, under writes and leader kills, until rver ends that", async () => {
  const cluster = await startOld(3, { ...TRIM_AT_ONCE, snapshot_distance: 100 });
  const writers = new Writers(cluster.servers);
  await writers.advance();
  for (const server of cluster.servers) {
    await restartAs(NEW, cluster, server);
    await makeLeader(server);
    await writers.advance();
    // With one server upgraded, the new release's leader is killed. With two, the old release's.
    const victim = server.id === 2 ? cluster.servers[2] : server;
    await makeLeader(victim);
    await victim.kill();
    await writers.advance();
    await victim.start();
    await allInStep(cluster);
  }
  await expect
    .poll(() => cluster.servers[0].mntr(), PATIENCE)
    .toMatchObject({ zk_cluster_version: "1", zk_newest_cluster_version: "2" });

  // All three read what the new release has stored, and the first has no clean stop to help it.
  for (const server of cluster.servers) {
    await (server.id === 1 ? server.kill() : server.stop());
    server.program = OLD;
    await server.start();
    await allInStep(cluster);
    await writers.advance();
  }

  const [first, second, last] = cluster.servers;
  for (const server of [first, second]) await restartAs(NEW, cluster, server);
  await makeLeader(first);
  // A server that is between leaders says only that it does not serve.
  const refuses = (server: KeeperServer) =>
    expect.poll(() => server.ask("rver", 30_000), PATIENCE).toMatch(/^The cluster version was not raised: /);
  await Promise.all([first, second].map(refuses));
  await restartAs(NEW, cluster, last);
  await versionBecomes(1, cluster.servers);
  await expect.poll(async () => (await cluster.followers())[0].ask("rver", 30_000), PATIENCE).toBe("2");
  await versionBecomes(2, cluster.servers);
  await writers.finish();

  const backup = join(temporaryDir(), "keeper.backup");
  await outputOf(keeperCommand("backup", "--config", first.configFile, "--output", backup));
  const names = await namesAt(first);
  await Promise.all([first.stop(), killAll([second, last])]);
  expect(await inspect(second)).toMatchObject({ clusterVersion: 2, newestClusterVersion: 2, problems: [] });
  for (const server of [first, second]) {
    const before = fingerprintOf(server);
    server.program = OLD;
    server.launch();
    expect(await lastWords(server)).toMatch(/cannot be read: it has format version 2\b/);
    expect(fingerprintOf(server)).toEqual(before);
  }

  // The way back that is left.
  first.wipe();
  cluster.setMembers([first]);
  await previousTool("restore", "--config", first.configFile, "--input", backup);
  await first.start();
  expect(await namesAt(first)).toEqual(names);
});

test(
  "a wiped server of either release is taken back in under a leader of either release",
  { tags: ["slow"] },
  async () => {
    const cluster = await startOld(3, TRIM_AT_ONCE);
    const [old, upgraded, wiped] = cluster.servers;
    await restartAs(NEW, cluster, upgraded);
    const writers = new Writers(cluster.servers);
    for (const leader of [old, upgraded]) {
      for (const program of [OLD, NEW]) {
        await makeLeader(leader);
        await wiped.kill();
        wiped.wipe();
        await writers.advance();
        await snapshotAndTrim(leader);
        wiped.program = program;
        await wiped.start();
        await allInStep(cluster);
        // Only a full voter can win.
        await makeLeader(wiped);
        await writers.advance();
      }
    }
    await writers.finish();
    await versionBecomes(1, [upgraded, wiped]);
  },
);

test("status, top and closing a session work beside the previous release, which notices no question", async () => {
  const cluster = await startOld(3);
  const [old, upgraded, other] = cluster.servers;
  await restartAs(NEW, cluster, upgraded);
  const ask = (word: string, request?: object) => askCluster({ servers: [upgraded], options: {} }, word, request);
  for (const [leader, health] of [[upgraded, "ok"] as const, [old, "unknown"] as const]) {
    await makeLeader(leader);
    await expect
      .poll(() => ask("clst"), PATIENCE)
      .toMatchObject({
        leaderId: leader.id,
        members: [{ health: "ok", release: null }, { health: "ok", release: expect.any(String) }, { health }],
      });
  }
  expect(await ask("ctop", {})).toMatchObject({ missing: [old.id, other.id] });
  const client = await patientClientOf(other);
  await ask("cses", { session: String(client.session.id) });
  await client.closed;
  await expect(connect({ port: old.port, session: client.session })).rejects.toThrow("SessionExpired");
  for (const server of [old, other]) expect(server.output()).not.toContain("Dropped a message");
});

test(
  "a quota from the previous release is counted at once, and enforced from version 2",
  { tags: ["slow"] },
  async () => {
    const cluster = await startOld(2);
    const [first, second] = cluster.servers;
    const shell = (server: KeeperServer, commands: string) =>
      runKeeper(["client", "-h", server.address, "-q", commands]);
    const old = await shell(first, "touch /q; setquota -N 1 /q; touch /q/a; listquota /q");
    expect(old.stdout).toContain("count=0,bytes=0");
    for (const server of cluster.servers) server.configure({ keeperServer: { enforce_quota: true } });
    // With no snapshot, it replays what the previous release has logged.
    await first.kill();
    first.program = NEW;
    await first.start();
    expect((await shell(first, "touch /q/b; listquota /q")).stdout).toContain("count=3,bytes=0");
    const digests = () =>
      Promise.all(cluster.servers.map(async (server) => Number((await server.mntr()).zk_state_digest)));
    await expect.poll(async () => digests().then(([ours, theirs]) => ours === theirs), PATIENCE).toBe(true);
    await restartAs(NEW, cluster, second);
    await expect.poll(() => first.ask("rver", 30_000), PATIENCE).toBe("2");
    await versionBecomes(2, cluster.servers);
    expect((await shell(second, "touch /q/c")).stderr).toContain("QuotaExceeded");
  },
);

test("the version rises by itself after the delay, but not while a learner is old", async () => {
  const cluster = await startOld(2, { cluster_version_delay_ms: 300 }, 1);
  const [voter, learner] = cluster.servers;
  await put(voter, "kept");
  await restartAs(NEW, cluster, voter);
  // The refusal takes several times the delay.
  expect(await voter.ask("rver", 30_000)).toBe(
    "The cluster version was not raised: server 2 is down or runs an older release",
  );
  await versionBecomes(1, [voter]);
  await restartAs(NEW, cluster, learner);
  await versionBecomes(2, cluster.servers);
  expect(await namesAt(learner)).toEqual(["kept"]);
});

test("before version 2 the shell's copies keep their counters and history works, but a rewind is refused", async () => {
  const cluster = await startOld(1);
  const [server] = cluster.servers;
  const shell = (script: string) => outputOf(keeperCommand("client", "-h", server.address, "-q", script));
  const add = (queue: string) => `create ${queue}/n- v PERSISTENT SEQUENTIAL`;
  await shell(`touch /a; ${add("/a")}; ${add("/a")}; rm /a/n-0000000000; mvr /a /b; ${add("/b")}`);
  await restartAs(NEW, cluster, server);
  expect(await shell(`mvr /b /c; ${add("/c")}; ls /c`)).toBe("n-0000000001 n-0000000002 n-0000000003\n");
  const [history, rewind] = await Promise.all([
    runKeeper(["history", "--config", server.configFile, "/a"]),
    runKeeper(["rewind", "--config", server.configFile, "/a", "--to", "0s", "--yes"]),
  ]);
  expect(history.stdout).toMatch(/delete +\/a +session=0x\w+ +address=127.0.0.1 +cause=multi/);
  expect(rewind).toMatchObject({ code: 1, stderr: expect.stringContaining("needs cluster version 2") });
});
