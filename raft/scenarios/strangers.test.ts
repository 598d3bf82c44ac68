import { expect, test } from "vitest";
import { holdingX } from "../testing/cluster.js";

test("a survivor's question to a leader that has just lost its quorum sets off no flood of heartbeats", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { network, servers } = cluster;
  await cluster.isolate("c").settle();
  await cluster.finish(servers.c.raft.forceRecovery());
  cluster.heal().isolate("b");
  const before = network.sent.length;
  await cluster.run(500);
  const questions = network.sent.slice(before).filter(({ kind, from }) => kind === "confirm" && from === "c");
  expect(questions.length).toBeGreaterThan(0);
  expect(questions.length).toBeLessThan(20);
});

test("a server whose later writes are all in its snapshot still refuses an abandoned recovery", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  for (const server of [b, c]) server.crash();
  await cluster.finish(a.raft.forceRecovery());
  await cluster.run(100);
  a.crash();
  await cluster.start("b", "c");
  await cluster.settle();
  await cluster.propose("b", "kept");
  await cluster.snapshot("c");
  b.crash();
  c.crash().log.damageFrom(c.log.entries[0].index);
  await cluster.start("a", "c");
  await cluster.settle();
  expect([cluster.leaders().includes("a") && a.status.serving, c.applied]).toEqual([false, ["x", "kept"]]);
});
