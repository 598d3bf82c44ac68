import { describe, expect, test } from "vitest";
import { encodeSeedHeader, SEED_INDEX } from "../offline.js";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";

describe("a wiped server", () => {
  test("rejoins by itself, and then counts", async () => {
    const cluster = await holdingX("a", "b", "c");
    await cluster.servers.b.wipe().start();
    await cluster.run(500);
    cluster.servers.a.crash();
    await cluster.settle();
    await cluster.propose("c", "y");
    expect(cluster.applied()).toEqual(each("bc", "x", "y"));
  });

  test("does not report for duty before it counts", async () => {
    const cluster = await holdingX("a", "b", "c", "d", "e");
    const { a, b, d, e } = cluster.servers;
    for (const { log } of [d, e]) log.gate.hold();
    await b.wipe().start();
    await cluster.until(() => b.applied.length === 1);
    await cluster.run(500);
    const reports = () => [b.status.serving, a.status.peers.find(({ id }) => id === b.status.id)?.synced];
    expect([b.isSeated, ...reports()]).toEqual([false, false, false]);
    d.log.gate.release();
    e.log.gate.release();
    await cluster.settle();
    expect([b.isSeated, ...reports()]).toEqual([true, true, true]);
  });

  test("never helps a stale one to win", async () => {
    const cluster = await holdingX("a", "b", "c");
    const { a, b } = cluster.servers;
    await cluster.isolate("c").propose("a", "y");
    a.crash();
    await b.wipe().start();
    await cluster.heal().settle();
    expect(cluster.leaders()).toEqual([]);
    await a.start();
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", "x", "y"));
  });

  test("gives a deposed leader no quorum, and gets no seat from it", async () => {
    const cluster = await Cluster.of("a", "b", "c").with({ leadershipExpiryMs: 60_000 }).ledBy("a");
    const { a, c } = cluster.servers;
    await cluster.propose("a", "x");
    await cluster.isolate("a").elect("b");
    await cluster.propose("b", "kept");
    await c.wipe().start();
    await cluster.heal().isolate("b").propose("a", "lost");
    const read = a.read();
    await cluster.settle();
    expect([a.applied, read.seen, c.isSeated]).toEqual([["x"], undefined, false]);
    await cluster.heal().settle();
    expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
  });

  test.each(["ab", "ba"])(
    "of a pair asks for rcvr on its partner, which brings it back (%s)",
    async ([name, other]) => {
      const cluster = await holdingX("a", "b");
      const partner = cluster.servers[other];
      await cluster.servers[name].wipe().start();
      await cluster.settle();
      expect(cluster.leaders()).toEqual([]);
      expect(partner.lines).toContainEqual(expect.stringMatching(/has lost its data.* send rcvr to this one$/));
      await cluster.finish(partner.raft.forceRecovery());
      await cluster.settle();
      await cluster.propose("a", "y");
      expect(cluster.applied()).toEqual(each("ab", "x", "y"));
    },
  );

  test("whose old folder comes back after it was replaced is swapped in again", async () => {
    const cluster = await holdingX("a", "b", "c");
    const { a, b, c } = cluster.servers;
    const unmounted = b.copyFolders();
    await b.wipe().start();
    await cluster.settle();
    await cluster.isolate("c").propose("a", "y");
    a.crash();
    await b.restore(unmounted).start();
    await cluster.heal().settle();
    expect([cluster.leaders(), c.applied]).toEqual([[], ["x"]]);
    await a.start();
    await cluster.settle();
    expect([cluster.applied(), b.isSeated]).toEqual([each("abc", "x", "y"), true]);
  });

  test("does not help one whose step from three voters to two was never committed", async () => {
    const cluster = await holdingX("a", "b", "c");
    const { a, b } = cluster.servers;
    cluster.network.drop(carriesEntries);
    a.raft.setTargetMembers(listOf("a", "b"));
    await cluster.until(() => a.members === "a b");
    await cluster.heal().isolate("a").elect("b");
    await cluster.propose("b", "y");
    await b.wipe().editConfig(listOf("a", "b")).start();
    await cluster.heal().isolate("c").settle();
    expect(cluster.leaders()).toEqual([]);
  });
});

describe("empty servers", () => {
  test("found a cluster with a majority, which the last one joins", async () => {
    const cluster = await Cluster.of("a", "b", "c").start("b", "c");
    await cluster.settle();
    await cluster.propose("b", "x");
    await cluster.start("a");
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", "x"));
  });

  test("found none beside a reachable server that has data", async () => {
    const cluster = await holdingX("a", "b", "c");
    const { a, b, c } = cluster.servers;
    for (const server of [a, b]) await server.wipe().start();
    await cluster.settle();
    await cluster.isolate("c").settle();
    expect([cluster.leaders(), c.applied]).toEqual([[], ["x"]]);
    expect(a.lines).toContain("Waiting for a leader, and not standing: server 3 belongs to a cluster that has data");
  });

  test("found one cluster when the first founder is lost before its entry is committed", async () => {
    const cluster = await Cluster.of("a", "b", "c").start();
    cluster.network.drop(({ kind }) => kind === "appendReply");
    await cluster.elect("a");
    await cluster.heal().isolate("a").settle();
    await cluster.propose("b", "x");
    await cluster.heal().settle();
    expect(cluster.applied()).toEqual(each("abc", "x"));
  });

  test("all start from a seed that only one of them holds", async () => {
    const cluster = Cluster.of("a", "b", "c");
    cluster.servers.c.snapshots.put(SEED_INDEX, [encodeSeedHeader(Buffer.from("a seed")), Buffer.from("old")]);
    await cluster.start();
    await cluster.settle();
    await cluster.propose("a", "new");
    expect(cluster.applied()).toEqual(each("abc", "old", "new"));
  });
});

test("two clusters that both have data leave one another alone", async () => {
  const cluster = await holdingX("a");
  const b = cluster.add("b", listOf("b"));
  await b.start();
  await cluster.run(100);
  await cluster.propose("b", "other");
  await cluster.editConfigs("a", "b").settle();
  expect(cluster.applied()).toEqual({ a: ["x"], b: ["other"] });
  expect(b.lines).toContainEqual(expect.stringMatching(/^Ignoring server 1: its data is of cluster/));
});

test("a server that an unused rival took away comes back to the same leader", async () => {
  const cluster = await Cluster.of("a", "b", "c").ledBy("a");
  const { c } = cluster.servers;
  const d = cluster.add("d", listOf("d"));
  await d.start();
  await cluster.isolate("c", "d").run(20);
  for (const server of [c, d]) server.editConfig(listOf("c", "d"));
  await cluster.until(() => c.log.hard.history.cluster === d.log.hard.history.cluster);
  c.editConfig(listOf("a", "b", "c"));
  d.crash();
  await cluster.propose("a", "x");
  await cluster.heal().settle();
  expect(cluster.applied()).toEqual(each("abc", "x"));
  expect(c.isSeated).toBe(true);
});
