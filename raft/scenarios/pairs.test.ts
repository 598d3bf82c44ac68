import { expect, test } from "vitest";
import { Cluster, each } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";

test("a third server is not added while one of a pair is being rebuilt", async () => {
  const cluster = await Cluster.of("a", "b").ledBy("a");
  const { a, b } = cluster.servers;
  await cluster.propose("a", "x");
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
