// The longer stories of docs/recovery.md. They need only Node, and are here because they wait.
import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { patientClientOf } from "../support/clients.js";
import { startKeeper, waitUntil } from "../support/index.js";
import { allInStep, expectNoService, inspect, killAll, logged, membersBecome } from "../support/scenes.js";
import { memberLine, namesAt, NOT_SERVING, put, startBrisk } from "../support/scenes.js";

/** Server 1 holds /early. The other two also hold /late, and a client has seen that. All are stopped. */
async function staleSurvivor(options = {}) {
  const cluster = await startBrisk({ size: 3, ...options });
  const [survivor, ...lost] = cluster.servers;
  await put(survivor, "early");
  await survivor.stop();
  const witness = await patientClientOf(lost[0]);
  await witness.create("/late");
  await killAll(lost);
  return { cluster, survivor, lost, witness };
}

test(
  "--force-recovery serves nobody until a majority of five has joined, and outlasts restarts on the way",
  { tags: ["slow"] },
  async () => {
    const { cluster, survivor, witness } = await staleSurvivor();
    const fresh = [await cluster.add(), await cluster.add(), await cluster.add(), await cluster.add()];
    cluster.setMembers([survivor, ...fresh]);
    survivor.launch("--force-recovery");
    await logged(survivor, /waiting for 2 more of these servers/);
    await fresh[0].start();
    await logged(survivor, /waiting for 1 more of these servers/);
    expect([await survivor.ask("mntr"), await fresh[0].role()]).toEqual([NOT_SERVING, "follower"]);
    await Promise.all([survivor, fresh[0]].map(expectNoService));

    await killAll([survivor, fresh[0]]);
    survivor.launch();
    await fresh[0].start();
    await Promise.all([survivor, fresh[0]].map(expectNoService));
    await fresh[1].start();
    await waitUntil("the survivor leads", async () => (await survivor.role()) === "leader");
    expect(await namesAt(fresh[1])).toEqual(["early"]);

    // A client that saw more than the survivor did is told of its session, is let in anew, and meets no number twice.
    const { session, lastZxid } = witness;
    await expect(connect({ port: survivor.port, session, lastZxid })).rejects.toThrow("SessionExpired");
    const client = await patientClientOf(survivor, { lastZxid });
    expect(client.session.id).toBeGreaterThan(session.id);
    await client.create("/new");
    expect(client.lastZxid).toBeGreaterThan(lastZxid);

    await killAll(cluster.running);
    await cluster.start([survivor, fresh[0], fresh[1]]);
    expect(await namesAt(fresh[0])).toEqual(["early", "new"]);
  },
);

test("a list of one works, and old servers that come back change nothing", async () => {
  const { cluster, survivor, lost } = await staleSurvivor();
  cluster.setMembers([survivor]);
  await survivor.start("--force-recovery");
  expect(await survivor.role()).toBe("standalone");
  await put(survivor, "new");

  // One at a time: two that meet before both have heard of the recovery are a quorum, and go on by themselves.
  for (const server of lost) {
    server.launch();
    await logged(server, /server 1 belongs to a later force recovery/);
    server.signal("SIGSTOP");
  }
  for (const server of lost) server.signal("SIGCONT");
  await Promise.all(lost.map(expectNoService));
  expect(await namesAt(survivor)).toEqual(["early", "new"]);
  await membersBecome(survivor, [survivor]);
});

test(
  "old servers in the new list are overwritten, and <force_recovery> left in the file does not recover twice",
  { tags: ["slow"] },
  async () => {
    const { cluster, survivor, lost } = await staleSurvivor();
    survivor.configure({ keeperServer: { force_recovery: true } });
    survivor.launch();
    await logged(survivor, /Force recovery is waiting/);
    await cluster.start(lost);
    await allInStep(cluster);
    for (const server of lost) expect(await namesAt(server)).toEqual(["early"]);
    const [name] = (await inspect(lost[0])).setAside;
    const { largestSubtrees } = await inspect(lost[0], "--set-aside", name);
    expect(largestSubtrees.byZnodes.map(({ path }) => path)).toContain("/late");

    await survivor.kill();
    await put(lost[0], "new");
    await killAll(lost);
    const since = survivor.output().length;
    survivor.launch();
    await logged(survivor, /Ignoring the request for a force recovery/, since);
    await survivor.waitListening();
    await expectNoService(survivor);
    await lost[0].start();
    expect(await namesAt(survivor)).toEqual(["early", "new"]);
  },
);

test("--force-recovery is refused with no data, and beside a live quorum, which the server then follows", async () => {
  // The others have one election timeout to answer, so it is left at its default.
  const cluster = await startKeeper({ size: 3 });
  const [server, other] = cluster.servers;
  await put(server, "early");
  await server.stop();
  await put(other, "late");
  await server.start("--force-recovery");
  await logged(server, /Force recovery is refused: a quorum of the present members is alive/);
  expect(await namesAt(server)).toEqual(["early", "late"]);

  await server.stop();
  server.wipe();
  server.launch("--force-recovery");
  expect(await server.exited).toMatchObject({ code: 1 });
  expect(server.lastOutput(1)).toMatch(/Force recovery is refused: this server has no data/);
});

test("two servers wiped at once elect nobody; rcvr on the third brings all back", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [survivor, ...wiped] = cluster.servers;
  await put(survivor, "early");
  await killAll(wiped);
  await waitUntil("the survivor stops serving", async () => !(await survivor.role()));
  for (const server of wiped) server.wipe();
  for (const server of wiped) server.launch();
  for (const server of wiped) await logged(server, /not standing: server 1 .*belongs to a cluster/);
  await Promise.all(cluster.servers.map(expectNoService));
  expect(await survivor.ask("rcvr")).toBe("ok");
  for (const server of wiped) expect(await namesAt(server)).toEqual(["early"]);
});

test("a recovery calls off a reconfig that was under way", async () => {
  const cluster = await startBrisk({ size: 2, keeperServer: { enable_reconfiguration: true } });
  const [survivor, lost] = cluster.servers;
  const absent = await cluster.add();
  await (await patientClientOf(survivor)).reconfig({ joining: memberLine(absent) });
  await membersBecome(survivor, [survivor, lost, memberLine(absent, "learner")]);
  await lost.kill();
  cluster.setMembers([survivor]);
  expect(await survivor.ask("rcvr")).toBe("ok");
  await put(survivor, "new");
  await membersBecome(survivor, [survivor]);
});

test("clients of a server whose folders were put back from an older copy are told that their sessions are gone", async () => {
  const cluster = await startBrisk();
  const [server] = cluster.servers;
  await put(server, "early");
  await server.stop();
  for (const dir of [server.logDir, server.snapshotDir]) cpSync(dir, `${dir}.copy`, { recursive: true });
  await server.start();
  const client = await patientClientOf(server);
  await client.create("/late");
  await server.stop();
  server.wipe();
  for (const dir of [server.logDir, server.snapshotDir]) cpSync(`${dir}.copy`, dir, { recursive: true });
  await server.start();
  // A new session may well get the same id.
  expect(await namesAt(server)).toEqual(["early"]);
  const { session, lastZxid } = client;
  await expect(connect({ port: server.port, session, lastZxid })).rejects.toThrow("SessionExpired");
});
