import { expect, test } from "vitest";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { patientClientOf } from "../support/clients.js";
import { startKeeper, waitUntil } from "../support/index.js";
import { Pipeline } from "../support/pipeline.js";
import { allInStep, killAll, startBrisk } from "../support/scenes.js";

test("pipelined writes on a follower outlast SIGKILL, SIGSTOP and SIGTERM of the leader, each once and in order", async () => {
  const cluster = await startKeeper({ size: 3 });
  for (const signal of ["SIGKILL", "SIGSTOP", "SIGTERM"]) {
    await allInStep(cluster);
    const leader = await cluster.leader();
    const survivors = cluster.servers.filter((server) => server !== leader);
    const clients = await Promise.all(survivors.map((server) => patientClientOf(server)));
    await Promise.all(
      clients.map((client, at) => client.create(`/${signal}-${at}`, "", { mode: CreateMode.Ephemeral })),
    );
    const pipelines = await Promise.all(clients.map((client, at) => Pipeline.start(client, `/writes-${signal}-${at}`)));
    const advance = () => Promise.all(pipelines.map((pipeline) => pipeline.advance(2000)));

    await advance();
    leader.signal(signal);
    await cluster.leader(survivors);
    await advance();
    if (signal === "SIGSTOP") {
      leader.signal("SIGCONT");
      await advance();
    } else {
      expect(await leader.exited).toEqual(signal === "SIGTERM" ? { code: 0, signal: null } : { code: null, signal });
    }
    await Promise.all(pipelines.map((pipeline) => pipeline.finish()));
    if (!leader.running) await leader.start();

    const atOldLeader = await patientClientOf(leader);
    await atOldLeader.sync();
    for (const [at, client] of clients.entries()) {
      expect(await atOldLeader.exists(`/${signal}-${at}`)).toMatchObject({ ephemeralOwner: client.session.id });
      expect(await atOldLeader.exists(`/writes-${signal}-${at}`)).toMatchObject({ version: pipelines[at].sent });
    }
  }
});

test("kill -9 of every server under load loses no acknowledged write and no session", async () => {
  const cluster = await startBrisk({ size: 3, settings: { snapshot_distance: 3000, reserved_log_items: 100 } });
  const clients = await Promise.all(cluster.servers.map((server) => patientClientOf(server)));
  await clients[0].create("/held", "", { mode: CreateMode.Ephemeral });
  const pipelines = await Promise.all(clients.map((client, at) => Pipeline.start(client, `/writes-${at}`)));
  await Promise.all(pipelines.map((pipeline) => pipeline.advance(4000)));
  const leader = await cluster.leader();
  await killAll(cluster.servers);
  await waitUntil("all connections end", () => pipelines.every((pipeline) => pipeline.error !== 0));

  // Without the old leader, whose disk has the most.
  const others = cluster.servers.filter((server) => server !== leader);
  await cluster.start(others);
  const client = await patientClientOf(others[0], { session: clients[0].session });
  expect(await client.exists("/held")).toMatchObject({ ephemeralOwner: client.session.id });
  for (const [at, { acknowledged, sent }] of pipelines.entries()) {
    const { data, stat } = await client.getData(`/writes-${at}`);
    expect(Number(data)).toBe(stat.version);
    expect(stat.version).toBeGreaterThanOrEqual(acknowledged);
    expect(stat.version).toBeLessThanOrEqual(sent);
  }
});
