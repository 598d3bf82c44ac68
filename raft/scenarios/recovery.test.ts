import { describe, expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";

/** Of a, b and c, only c is left. It holds "x", and lacks "missed". */
async function afterDisaster(...newMembers: string[]) {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  await cluster.isolate("c").propose("a", "missed");
  a.crash();
  b.crash();
  c.editConfig(listOf(...newMembers));
  for (const name of newMembers) if (!cluster.servers[name]) cluster.add(name, c.config);
  return cluster.heal();
}

async function recovering(...newMembers: string[]) {
  const cluster = await afterDisaster(...newMembers);
  await cluster.finish(cluster.servers.c.raft.forceRecovery());
  return cluster.run(100);
}

test("nobody serves until a majority of the new list has joined, and then the cluster outlives the survivor", async () => {
  const cluster = await recovering("c", "d", "e", "f", "g");
  const { c, d } = cluster.servers;
  const { commitIndex } = c.status;
  await d.start();
  await cluster.settle();
  expect(c.status).toMatchObject({ recovering: true, serving: false, commitIndex });
  expect(d.status).toMatchObject({ joinedRecovery: true, serving: false });
  expect(c.lines).toContainEqual(expect.stringMatching(/waiting for 1 more of these servers to join: 5=e/));
  await cluster.start("e");
  await cluster.run(500);
  expect(c.status).toMatchObject({ role: "leader", recovering: false, serving: true });
  await cluster.start("f", "g");
  await cluster.run(500);
  c.crash();
  await cluster.settle();
  await cluster.propose("d", "y");
  expect(cluster.applied()).toEqual(each("defg", "x", "y"));
});

test("a list of one recovers at start, and the flag does no harm at the next", async () => {
  const cluster = await afterDisaster("c");
  const { c } = cluster.servers;
  for (const word of ["y", "z"]) {
    await c.crash().start({ forceRecovery: true });
    await cluster.run(1500);
    await cluster.propose("c", word);
  }
  expect([c.applied, c.log.hard.history.epoch]).toEqual([["x", "y", "z"], 1]);
});

test("a survivor that restarts midway carries on", async () => {
  const cluster = await recovering("c", "d", "e");
  await cluster.servers.c.crash().start();
  await cluster.start("d");
  await cluster.settle();
  await cluster.propose("d", "y");
  expect(cluster.applied()).toEqual(each("cd", "x", "y"));
});

test("a joiner that loses its log midway still leaves the lead to the survivor", async () => {
  const cluster = await recovering("c", "d", "e", "f", "g");
  const { d } = cluster.servers;
  await d.start();
  await cluster.run(500);
  d.crash().log.damageFrom(2);
  await d.start();
  await cluster.run(500);
  expect(d.status.joinedRecovery).toBe(true);
});

describe("servers of the old epoch", () => {
  test("that the new list leaves out keep their data, change nothing, and elect nobody", async () => {
    const cluster = await recovering("c");
    const { c } = cluster.servers;
    await cluster.propose("c", "y");
    const { term, lastIndex } = c.status;
    await cluster.start("a", "b");
    await cluster.settle();
    expect(cluster.leaders()).toEqual(["c"]);
    expect(c.status).toMatchObject({ term, lastIndex });
    expect(c.applied).toEqual(["x", "y"]);
    expect(cluster.servers.a.log.entries.map(({ payload }) => String(payload))).toContain("missed\n");
  });

  test("are overwritten if they are in the new list, and keep a copy of their log and snapshots", async () => {
    const cluster = await afterDisaster("a", "b", "c");
    const { a, b, c } = cluster.servers;
    await cluster.isolate("c").start("a", "b");
    await cluster.elect("a");
    await cluster.propose("a", "1", "2", "3", "4");
    await cluster.snapshot("a");
    const [entries, files] = [a.log.entries, new Map(a.snapshots.files)];
    for (const server of [a, b]) server.crash();
    await cluster.finish(c.raft.forceRecovery());
    await cluster.heal().start("a", "b");
    await cluster.settle();
    await cluster.propose("a", "y");
    expect(cluster.applied()).toEqual(each("abc", "x", "y"));
    expect([...a.log.copies.values(), ...a.snapshots.copies.values()]).toMatchObject([{ entries }, files]);
    await a.crash().start();
    await cluster.settle();
    expect(a.applied).toEqual(["x", "y"]);
  });

  test("that serve with a quorum refuse it, and the survivor joins them", async () => {
    const cluster = await holdingX("a", "b", "c");
    await cluster.isolate("c").propose("a", "kept");
    await cluster.finish(cluster.servers.c.raft.forceRecovery());
    await cluster.heal().settle();
    expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
  });

  test("withdraw a vote that was still being synced when they joined", async () => {
    const cluster = await afterDisaster("a", "b", "c");
    const { a, b, c } = cluster.servers;
    await cluster.finish(c.raft.forceRecovery());
    await cluster.isolate("c").start("a", "b");
    cluster.network.drop(({ kind, from }) => kind === "voteRequest" && from === "a");
    a.log.gate.hold();
    await cluster.until(() => b.status.role === "candidate" && a.status.term === b.status.term);
    await cluster.heal().until(() => a.status.recovering);
    a.log.gate.release();
    await cluster.settle();
    const votes = cluster.network.sent.filter((sent) => sent.kind === "voteReply" && sent.granted && !sent.preVote);
    expect([votes.filter(({ from }) => from === "a"), cluster.applied()]).toEqual([[], each("abc", "x")]);
  });

  test("that were recovered apart do not pass for one another", async () => {
    const cluster = await recovering("c");
    await cluster.servers.a.editConfig(listOf("a")).start({ forceRecovery: true });
    await cluster.isolate("a").settle();
    await cluster.heal().editConfigs("a", "c").settle();
    expect(cluster.applied()).toEqual({ a: ["x", "missed"], c: ["x"] });
  });
});

describe("a recovery is refused", () => {
  test("on a server without data", async () => {
    const { a } = Cluster.of("a", "b", "c").servers;
    await expect(a.start({ forceRecovery: true })).rejects.toThrow("refused: this server has no data");
  });

  test("while a quorum is alive", async () => {
    const cluster = await Cluster.of("a", "b", "c").ledBy("a");
    const { a, b, c } = cluster.servers;
    b.crash();
    c.editConfig(listOf("c"));
    await expect(cluster.finish(c.raft.forceRecovery())).rejects.toThrow("is alive (server 1, 3)");
    expect([a.leads, c.log.hard.history.epoch]).toEqual([true, 0]);
  });

  test("at start, even if the quorum is slow to answer", async () => {
    const cluster = await Cluster.of("a", "b", "c").ledBy("a");
    const { c } = cluster.servers;
    await c.crash().start({ forceRecovery: true });
    await cluster.isolate("c").run(800);
    await cluster.heal().run(500);
    expect(c.lines).toContainEqual(expect.stringContaining("refused: a quorum of the present members is alive"));
  });

  test("on a server that its own list leaves out", async () => {
    const cluster = await afterDisaster("d");
    await expect(cluster.servers.c.raft.forceRecovery()).rejects.toThrow("does not list this server (3) as a voter");
  });

  test("beside a cluster that is already recovered", async () => {
    const cluster = await recovering("c");
    await cluster.start("a");
    await expect(cluster.finish(cluster.servers.a.raft.forceRecovery())).rejects.toThrow("already recovered");
  });
});

test("wiped servers are no live quorum, so the one with data can be recovered", async () => {
  const cluster = await afterDisaster("a", "b", "c");
  const { a, b, c } = cluster.servers;
  for (const server of [a, b]) await server.wipe().start();
  await cluster.finish(c.raft.forceRecovery());
  await cluster.settle();
  await cluster.propose("a", "y");
  expect(cluster.applied()).toEqual(each("abc", "x", "y"));
});
