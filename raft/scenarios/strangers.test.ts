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
