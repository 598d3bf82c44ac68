import { expect, test } from "vitest";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { patientClientOf } from "../support/clients.js";
import { waitUntil } from "../support/index.js";
import { allInStep, expectNoService, killAll, logged, namesAt, NOT_SERVING } from "../support/scenes.js";
import { put, startBrisk } from "../support/scenes.js";

test("rcvr is refused beside a live quorum; without one it rebuilds the cluster, which outlives the survivor", async () => {
  // With reloading off, only rcvr can have read the new list.
  const cluster = await startBrisk({ size: 3, root: { config_reload_interval_ms: 0 } });
  const [survivor, ...lost] = cluster.servers;
  const holder = await patientClientOf(survivor);
  await holder.create("/held", "", { mode: CreateMode.Ephemeral });
  await put(survivor, "old");
  expect(await survivor.ask("rcvr")).toMatch(/^Force recovery is refused: a quorum of the present members is alive/);

  await killAll(lost);
  const fresh = [await cluster.add(), await cluster.add()];
  cluster.setMembers([survivor, ...fresh]);
  expect(await survivor.ask("rcvr")).toBe("ok");
  await logged(survivor, /waiting for 1 more of these servers to join: .*4.*5/);
  expect(await survivor.ask("mntr")).toBe(NOT_SERVING);
  await expectNoService(survivor);

  await fresh[0].start();
  expect(await fresh[0].role()).toBe("follower");
  await waitUntil("the survivor leads", async () => (await survivor.role()) === "leader");
  await fresh[1].start();
  await allInStep(cluster);
  await survivor.kill();
  await put(fresh[1], "new");
  expect(await namesAt(fresh[0])).toEqual(["held", "new", "old"]);
  const resumed = await patientClientOf(fresh[0], { session: holder.session });
  expect(await resumed.exists("/held")).toMatchObject({ ephemeralOwner: holder.session.id });
});

test("a wiped server rejoins by itself, and never helps a stale one to win", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [complete, stale, wiped] = cluster.servers;
  await put(stale, "early");
  await stale.kill();
  await put(complete, "late");
  await killAll([complete, wiped]);
  wiped.wipe();

  const since = wiped.output().length;
  for (const server of [stale, wiped]) server.launch();
  await logged(wiped, /not standing: server 2 .*belongs to a cluster/, since);
  expect(await wiped.ask("rcvr")).toMatch(/^Force recovery is refused: this server has no data/);
  await Promise.all([stale, wiped].map(expectNoService));
  expect(await Promise.all([stale, wiped].map((server) => server.ask("mntr")))).toEqual([NOT_SERVING, NOT_SERVING]);

  await complete.start();
  for (const server of [stale, wiped]) expect(await namesAt(server)).toEqual(["early", "late"]);
});
