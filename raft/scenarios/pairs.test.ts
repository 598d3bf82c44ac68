import { expect, test } from "vitest";
import { each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";

test("a third server is not added while one of a pair is being rebuilt", async () => {
  const cluster = await holdingX("a", "b");
  const { a, b } = cluster.servers;
  await cluster.snapshot("a");
  b.wipe().snapshots.gate.hold();
  await b.start();
  await cluster.run(500);
  await cluster.add("c", listOf("a", "b", "c")).start();
  await cluster.editConfigs("a", "b", "c").run(500);
  b.snapshots.gate.release();
  await cluster.settle();
  await cluster.propose("a", "y");
  expect([cluster.applied(), a.members]).toEqual([each("abc", "x", "y"), "a b c"]);
});

test("a force recovery into a pair does not finish before the partner's disk says that it counts", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  b.wipe();
  c.crash();
  await cluster.finish(cluster.editConfigs("a", "b").servers.a.raft.forceRecovery());
  const unvouched = cluster.network.drop((message) => message.kind === "append" && message.vouchedBoot !== 0);
  await b.start();
  await cluster.run(500);
  expect([b.log.hard.amnesic, a.status.recovering]).toEqual([true, true]);
  await a.crash().start();
  unvouched.lift();
  await cluster.settle();
  await cluster.propose("b", "y");
  expect(cluster.applied()).toEqual(each("ab", "x", "y"));
});

test("a wiped partner is not given entries that a crash of the leader could leave it alone with", async () => {
  const cluster = await holdingX("a", "b");
  const { a, b } = cluster.servers;
  a.log.gate.hold();
  b.wipe();
  await cluster.propose("a", "unsynced");
  cluster.network.drop((message) => message.kind === "append" && message.vouchedBoot !== 0);
  await b.start();
  await cluster.run(300);
  expect([b.log.hard.amnesic, b.applied]).toEqual([true, ["x"]]);
  await a.crash().start();
  await cluster.heal().settle();
  await cluster.propose("b", "y");
  expect(cluster.applied()).toEqual(each("ab", "x", "y"));
});
