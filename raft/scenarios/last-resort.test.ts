import { describe, expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { voter } from "../testing/names.js";

test.each(["wiped", "damaged"])(
  "voters of priority 0 catch up the only one that may lead when it is %s",
  async (how) => {
    const cluster = await Cluster.of("a", voter("b", { priority: 0 }), voter("c", { priority: 0 })).ledBy("a");
    const { a } = cluster.servers;
    await cluster.propose("a", "x");
    if (how === "wiped") a.wipe();
    else a.crash().log.damage = "000003.log has a wrong checksum";
    await a.start();
    await cluster.settle();
    expect([cluster.leaders(), cluster.applied()]).toEqual([["a"], each("abc", "x")]);
  },
);

test.each([false, true])(
  "a survivor of priority 0 recovers and hands over, with a crash midway: %s",
  async (crashes) => {
    const cluster = await holdingX("a", "b", "c");
    const { a, b, c } = cluster.servers;
    b.wipe();
    c.crash();
    cluster.editConfigs(voter("a", { priority: 0 }), "b", "c");
    await cluster.finish(a.raft.forceRecovery());
    if (crashes) cluster.network.drop((message) => message.kind === "append" && !message.recovering);
    await b.start();
    await cluster.until(() => !a.status.recovering);
    await cluster.run(20);
    if (crashes) await a.crash().start();
    await cluster.heal().settle();
    expect([cluster.leaders(), cluster.applied()]).toEqual([["b"], each("ab", "x")]);
  },
);

describe("a voter of priority 0 with the longest log", () => {
  async function afterLeaderIsLost(others: string[], behind: string[]) {
    const cluster = await Cluster.of("a", voter("b", { priority: 0 }), ...others).ledBy("a");
    await cluster.isolate(...behind).propose("a", "x");
    cluster.servers.a.crash();
    return cluster.heal().settle();
  }

  test("passes it on if nobody else can win, and then hands over", async () => {
    const cluster = await afterLeaderIsLost(["c"], ["c"]);
    expect(cluster.leaders()).toEqual(["c"]);
    await cluster.propose("c", "y");
    expect(cluster.applied()).toEqual(each("bc", "x", "y"));
  });

  test("does not stand if another can win", async () => {
    const cluster = await afterLeaderIsLost(["c", "d", "e"], ["c", "d"]);
    expect(cluster.leaders()).toEqual(["e"]);
    expect(cluster.network.sent.filter(({ kind, from }) => kind === "voteRequest" && from === "b")).toEqual([]);
  });
});
