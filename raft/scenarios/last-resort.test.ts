import { describe, expect, test } from "vitest";
import { Cluster, each } from "../testing/cluster.js";
import { voter } from "../testing/names.js";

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
