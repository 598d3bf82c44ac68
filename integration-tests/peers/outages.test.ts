// Real servers that stall, are cut off, stop or go wrong. These tests need only Node, and are here because they wait.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { patientClientOf } from "../support/clients.js";
import { waitUntil } from "../support/index.js";
import { relayPeers } from "../support/partition.js";
import { Pipeline } from "../support/pipeline.js";
import { allInStep, expectNoService, logged, makeLeader, namesAt } from "../support/scenes.js";
import { NOT_SERVING, preload, put, startBrisk } from "../support/scenes.js";

const EPHEMERAL = { mode: CreateMode.Ephemeral };

test("a leader that stalls for longer than a session timeout and wakes expires no live session", async () => {
  const cluster = await startBrisk({ size: 3 });
  const leader = await cluster.leader();
  const followers = cluster.servers.filter((server) => server !== leader);
  const sessionTimeoutMs = 6000;
  const holder = await patientClientOf(followers[0], { sessionTimeoutMs });
  await holder.create("/lock", "", EPHEMERAL);
  const stalled = await Pipeline.start(await patientClientOf(leader), "/stalled");
  await stalled.advance(1000);

  leader.signal("SIGSTOP");
  const stall = sleep(sessionTimeoutMs + 500);
  await cluster.leader(followers);
  await patientClientOf(followers[1], { session: holder.session, sessionTimeoutMs });
  await stall;
  leader.signal("SIGCONT");
  await stalled.advance(1000);
  await stalled.finish();
  expect(await namesAt(leader)).toEqual(["lock", "stalled"]);
});

test("a client on a cut-off leader or follower loses its connection before its lock is free elsewhere", async () => {
  const cluster = await startBrisk({ size: 3, start: false });
  const network = await relayPeers(cluster);
  await cluster.start();
  for (const role of ["leader", "follower"]) {
    await allInStep(cluster);
    const isolated = role === "leader" ? await cluster.leader() : (await cluster.followers())[0];
    const rival = await patientClientOf(cluster.servers.find((server) => server !== isolated));
    // This client would wait for ever, so it is the server that must hang up.
    const holder = await patientClientOf(isolated, { sessionTimeoutMs: 4000, operationTimeoutMs: 600_000 });
    await holder.create(`/${role}`, "", EPHEMERAL);
    await rival.sync();
    await rival.getData(`/${role}`, { watch: true });

    await network.cutOff(isolated);
    const write = holder.create("/unacknowledged").catch((error) => error.message);
    await rival.nextEvent();
    expect(holder.closeReason?.message).toMatch(/ConnectionLoss/);
    expect(await write).toMatch(/ConnectionLoss/);
    await expectNoService(isolated);

    await network.heal();
    expect(await namesAt(isolated)).toEqual([]);
  }
});

test("SIGTERM ends a server cleanly with a quorum, with a frozen successor and with no quorum", async () => {
  const cluster = await startBrisk({ size: 3, settings: { shutdown_timeout: 20_000 } });
  const stopCleanly = async (server) => {
    expect(await server.stop()).toEqual({ code: 0, signal: null });
    expect(server.lastOutput(1)).toMatch(/Stopped$/);
  };
  const first = await cluster.leader();
  const pipeline = await Pipeline.start(await patientClientOf(first), "/writes");
  await pipeline.advance(1000);
  await stopCleanly(first);
  expect(first.output()).toMatch(/Handing leadership to server/);
  // The server answered every write that it had taken in.
  const [follower] = await cluster.followers();
  const second = await cluster.leader();
  const client = await patientClientOf(second);
  expect(await client.exists("/writes")).toMatchObject({ version: pipeline.acknowledged });

  follower.signal("SIGSTOP");
  const stuck = client.create("/stuck").catch((error) => error.message);
  await stopCleanly(second);
  expect(await stuck).toMatch(/ConnectionLoss/);
  follower.signal("SIGCONT");
  await stopCleanly(follower);
});

test("SIGTERM leaves a shutdown that hangs undone, to keep within shutdown_timeout", { tags: ["slow"] }, async () => {
  const cluster = await startBrisk({ start: false, settings: { shutdown_timeout: 500 } });
  const [server] = cluster.servers;
  preload(
    server,
    `const { LevelLog } = await import(BUILT + "../raft/log/index.js");
    LevelLog.prototype.close = () => new Promise(() => {});`,
  );
  await server.start();
  await put(server, "kept");
  expect(await server.stop()).toEqual({ code: 0, signal: null });
  expect(server.lastOutput(1)).toMatch(/to keep within shutdown_timeout/);
  await server.start();
  expect(await namesAt(server)).toEqual(["kept"]);
});

test.each(["follower", "leader"])(
  "a %s whose state has diverged stops serving, says so, and is mended by a wipe",
  { tags: ["slow"] },
  async (role) => {
    const cluster = await startBrisk({ size: 3, start: false });
    const [faulty, sound] = cluster.servers;
    // One bit flips in this server's memory, after the log's checksum has been checked.
    preload(
      faulty,
      `const { Applier } = await import(BUILT + "server/proposals/applier.js");
    const { apply } = Applier.prototype;
    Applier.prototype.apply = function (state, entry) {
      const payload = Buffer.from(entry.payload.toString("latin1").replace("/fragile", "/fragilE"), "latin1");
      return apply.call(this, state, { ...entry, payload });
    };`,
    );
    await cluster.start();
    await makeLeader(role === "leader" ? faulty : sound);
    const client = await patientClientOf(faulty);
    await put(sound, "fragile");

    await logged(faulty, /has stopped serving: its state has diverged.*move its log and snapshot folders away/);
    expect(await faulty.ask("mntr")).toMatch(new RegExp(`^${NOT_SERVING}\n.*diverged`));
    expect(await faulty.ask("rcvr")).toMatch(/cannot be recovered from/);
    expect((await client.closed).message).toMatch(/ConnectionLoss/);
    await expectNoService(faulty);
    await put(sound, "later");

    expect(await faulty.stop()).toEqual({ code: 0, signal: null });
    faulty.wipe();
    faulty.env = {};
    await faulty.start();
    expect(await namesAt(faulty)).toEqual(["fragile", "later"]);
    await waitUntil("all digests agree", async () => {
      const digests = await Promise.all(cluster.servers.map(async (server) => (await server.mntr()).zk_state_digest));
      return digests[0] !== undefined && new Set(digests).size === 1;
    });
  },
);

test(
  "a follower that takes several election timeouts to load a snapshot is sent it once",
  { tags: ["slow"] },
  async () => {
    const cluster = await startBrisk({ size: 3, settings: { snapshot_distance: 1_000_000, reserved_log_items: 1 } });
    const [slow, ...others] = cluster.servers;
    await slow.kill();
    slow.wipe();
    await put(others[0], "a", "b", "c");
    await put(others[0], "d");
    for (const server of others) {
      await namesAt(server);
      await server.ask("csnp");
      await waitUntil("the log is trimmed", async () => !/^first_log_idx\t1$/m.test(await server.ask("lgif")));
    }
    preload(
      slow,
      `const { Replica } = await import(BUILT + "server/replica.js");
    const { restore } = Replica.prototype;
    Replica.prototype.restore = function () {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
      return restore.call(this);
    };`,
    );
    await slow.start();
    expect(await namesAt(slow)).toEqual(["a", "b", "c", "d"]);
    expect(others.flatMap((server) => server.output().match(/Sending .* to server 1/g) ?? [])).toHaveLength(1);
  },
);
