import { expect, test } from "vitest";
import { patientClientOf } from "../support/clients.js";
import { waitUntil } from "../support/index.js";
import { Pipeline } from "../support/pipeline.js";
import { expectNoService, logged, memberLine, membersBecome, namesAt } from "../support/scenes.js";
import { put, startBrisk } from "../support/scenes.js";

test("by editing the files, one server grows to three under load and is then removed while it leads", async () => {
  const cluster = await startBrisk();
  const [first] = cluster.servers;
  const growing = await Pipeline.start(await patientClientOf(first), "/growing", 5);
  const [second, third] = [await cluster.add(), await cluster.add()];
  cluster.setMembers(cluster.servers);
  await membersBecome(first, [first, memberLine(second, "learner"), memberLine(third, "learner")]);
  await growing.advance(50);
  await cluster.start([second, third]);
  await membersBecome(first, cluster.servers);
  await growing.finish();

  const shrinking = await Pipeline.start(await patientClientOf(second), "/shrinking", 5);
  cluster.setMembers([second, third], cluster.servers);
  await membersBecome(third, [second, third]);
  await waitUntil("the removed server stops serving", async () => !(await first.role()));
  await expectNoService(first);
  await first.kill();
  await shrinking.advance(50);
  await shrinking.finish();
  expect(await namesAt(third)).toEqual(["growing", "shrinking"]);
});

test("reconfig adds in Keeper's syntax and in ZooKeeper's, removes, and fires watches on /zookeeper/config", async () => {
  const cluster = await startBrisk({ keeperServer: { enable_reconfiguration: true } });
  const [first] = cluster.servers;
  await put(first, "data");
  const client = await patientClientOf(first);
  const [second, third] = [await cluster.add(), await cluster.add()];
  // The files no longer decide who is a member.
  cluster.setMembers(cluster.servers);
  await logged(first, /Reloaded the configuration/);
  for (const server of [second, third]) server.launch();

  const before = await client.getData("/zookeeper/config", { watch: true });
  expect(String(before.data).match(/^server\./gm)).toHaveLength(1);
  const { data } = await client.reconfig({ joining: memberLine(second) });
  expect(String(data).split("\n")).toEqual([memberLine(first), memberLine(second)]);
  expect(await client.nextEvent()).toMatchObject({ path: "/zookeeper/config" });
  await membersBecome(first, [first, second]);

  const version = parseInt(/version=(\w+)/.exec(String((await client.getData("/zookeeper/config")).data))[1], 16);
  const joining = `server.3=127.0.0.1:${third.raftPort}:1:participant;${third.port}`;
  await expect(client.reconfig({ joining, fromVersion: version - 1 })).rejects.toThrow("BadVersion");
  await client.reconfig({ joining, fromVersion: version });
  await membersBecome(third, cluster.servers);

  await (await patientClientOf(second)).reconfig({ leaving: "1" });
  await membersBecome(third, [second, third]);
  await first.kill();
  await put(second, "more");
  expect(await namesAt(third)).toEqual(["data", "more"]);
});
