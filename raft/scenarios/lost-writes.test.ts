/** Histories in which Keeper has lost acknowledged writes or stalled, each with its right ending. */
import { describe, expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf, voter } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";
import type { EntryKind } from "../types.js";

const serving = (cluster: Cluster) =>
  Object.values(cluster.servers)
    .filter((server) => server.isRunning && server.status.serving)
    .map(({ name }) => name);

describe("an abandoned recovery", () => {
  async function abandoned() {
    const cluster = await holdingX("a", "b", "c");
    const { a, b, c } = cluster.servers;
    for (const server of [b, c]) server.crash();
    await cluster.finish(a.raft.forceRecovery());
    await cluster.run(100);
    a.crash();
    await cluster.start("b", "c");
    await cluster.settle();
    return cluster.propose("b", "kept");
  }

  test("gives way to the quorum that has gone on, and is set aside", async () => {
    const cluster = await abandoned();
    const { a, b } = cluster.servers;
    await a.start();
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
    expect([a.log.copies.size, a.snapshots.copies.size, b.log.copies.size]).toEqual([1, 1, 0]);
    expect(a.isSeated).toBe(true);
  });

  test("does not overwrite that quorum while it is restarting", async () => {
    const cluster = await abandoned();
    const { b, c } = cluster.servers;
    for (const server of [b, c]) server.crash();
    // The survivor would hold back if it heard b, so here b must refuse by itself.
    cluster.network.drop(({ kind, from, to }) => kind === "hello" && from === "b" && to === "a");
    await cluster.start("a", "b");
    await cluster.settle();
    expect(serving(cluster)).toEqual([]);
    expect(b.lines).toContainEqual(expect.stringMatching(/^Not joining the force recovery of server 1/));
    await c.start();
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
  });

  test("takes in no server of a quorum that went on idle, though that server has forgotten it", async () => {
    const cluster = await holdingX("a", "b", "c");
    const { a, c } = cluster.servers;
    await cluster.isolate("c").propose("a", "kept");
    await cluster.finish(c.raft.forceRecovery());
    await cluster.run(500);
    for (const server of [a, c]) server.crash();
    await cluster.heal().settle();
    await c.start();
    await cluster.settle();
    expect(c.lines).toContainEqual(expect.stringMatching(/^Force recovery is on hold: server 2/));
    await a.start();
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
  });

  test("is not mistaken for one by a heartbeat that was delayed since before the disaster", async () => {
    const cluster = await holdingX("a", "b", "c");
    const { a, b, c } = cluster.servers;
    const late = cluster.network.drop(({ kind, to }) => kind === "append" && to === "c");
    await cluster.run(200);
    late.lift();
    for (const server of [a, b]) server.wipe();
    await cluster.finish(c.raft.forceRecovery());
    await cluster.run(100);
    for (const heartbeat of late.caught) cluster.network.deliver(heartbeat);
    await cluster.start("a", "b");
    await cluster.settle();
    expect([late.caught.length > 0, cluster.applied()]).toEqual([true, each("abc", "x")]);
  });
});

test("a copy of another member's folders does not vote", async () => {
  const cluster = await Cluster.of("a", "b", "c").ledBy("a");
  const { a, b, c } = cluster.servers;
  c.crash();
  await cluster.propose("a", "kept");
  a.crash();
  b.restore(c.copyFolders());
  await cluster.start("b", "c");
  await cluster.settle();
  expect(cluster.leaders()).toEqual([]);
  expect(b.lines).toContainEqual(expect.stringContaining("is the log of server 3, and this is server 2"));
  await a.start();
  await cluster.settle();
  expect([cluster.applied(), b.isSeated]).toEqual([each("abc", "kept"), true]);
});

test.each(["restarted", "only cut off"])(
  "the old partner of a pair, %s, gets no quorum from a wiped survivor",
  async (fate) => {
    const cluster = await Cluster.of("a", "b").with({ leadershipExpiryMs: 600_000 }).ledBy("b");
    const { a, b } = cluster.servers;
    await cluster.propose("b", "x");
    if (fate === "restarted") b.crash();
    cluster.isolate("b");
    const c = cluster.add("c", listOf("a", "c"));
    await cluster.finish(a.editConfig(listOf("a", "c")).raft.forceRecovery());
    await c.start();
    await cluster.settle();
    await cluster.propose("a", "kept");
    a.wipe();
    await cluster
      .heal()
      .isolate("c")
      .start(...(fate === "restarted" ? "ab" : "a"));
    await cluster.settle();
    expect(serving(cluster)).toEqual([]);

    await cluster.heal().settle();
    expect(c.lines).toContainEqual(expect.stringMatching(/server 1 has lost its data.* send rcvr to this one$/));
    await cluster.finish(c.raft.forceRecovery());
    await cluster.settle();
    expect([serving(cluster), a.applied]).toEqual([
      ["a", "c"],
      ["x", "kept"],
    ]);
  },
);

test("a server that meets an entry of a later release stops, and names it", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { b, c } = cluster.servers;
  const held = cluster.network.drop(carriesEntries);
  await cluster.propose("a", "y");
  const append = held.caught.find(({ to }) => to === "b");
  const entry = { ...append.entries[0], kind: 99 as EntryKind };
  const named = `log entry ${entry.index} needs a newer version of Keeper: it is of the unknown kind 99`;
  cluster.network.deliver({ ...append, entries: [entry] });
  await expect(cluster.run(20)).rejects.toThrow(named);
  expect(b.isRunning).toBe(false);

  c.crash().log.entries.push(entry);
  await expect(c.start()).rejects.toThrow(named);
});

test("a deposed leader cannot seat a wiped voter on the strength of late replies", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { network } = cluster;
  const { a, b, c, e } = cluster.servers;
  // a hands over to c. Only b hears c's request, and votes.
  const asks = network.drop((sent) => sent.kind === "voteRequest" && sent.from === "c" && sent.to !== "b");
  network.drop((sent) => sent.kind === "appendReply" && sent.to === "a" && sent.term > 1);
  c.raft.requestLeadership();
  await cluster.until(() =>
    network.sent.some((sent) => sent.kind === "voteReply" && sent.from === "b" && sent.term === 2),
  );
  await cluster.run(5);
  network.drop(({ from, to }) => (from === "c" && to !== "d") || (to === "c" && from !== "d"));
  await b.wipe().start();
  await cluster.run(150);
  const slow = network.drop(({ from, to }) => from === "d" && to === "a");
  await cluster.run(220);
  // c wins term 2, with d's vote and the one that b has forgotten.
  network.deliver(asks.caught.find(({ to }) => to === "d"));
  await cluster.run(5);
  expect(cluster.leaders()).toEqual(["a", "c"]);
  await cluster.isolate("c", "d").run(565);
  for (const late of slow.caught.filter(({ kind }) => kind === "appendReply").slice(0, 2)) {
    network.deliver(late);
    await cluster.run(600);
  }
  await cluster.propose("a", "unacknowledged");
  expect([a.applied, b.isSeated]).toEqual([["x"], false]);
  for (const server of [a, b, e]) server.crash();
  await cluster.heal().start("a", "b", "e");
  await cluster.settle();
  await cluster.propose("b", "y");
  expect(cluster.applied()).toEqual(each("abcde", "x", "y"));
});

describe("a survivor that another has outranked", () => {
  async function outranked() {
    const cluster = await holdingX("a", "b", "c", "d", "e");
    const { a, b } = cluster.servers;
    for (const name of "cde") cluster.servers[name].crash();
    await cluster.finish(a.editConfig(listOf("a", "f", "g")).raft.forceRecovery());
    await cluster.run(300);
    a.crash();
    await cluster.finish(b.editConfig(listOf("b", "f", "g")).raft.forceRecovery());
    for (const name of "fg") await cluster.add(name, b.config).start();
    await cluster.settle();
    return cluster.propose("b", "kept");
  }

  test("is refused another recovery", async () => {
    const cluster = await outranked();
    const { a } = cluster.servers;
    await a.start();
    await expect(cluster.finish(a.raft.forceRecovery())).rejects.toThrow("already recovered");
    await cluster.settle();
    expect(cluster.applied()).toMatchObject(each("bfg", "x", "kept"));
  });

  test("overwrites nobody if it recovers out of their reach, and meets them while they have no quorum", async () => {
    const cluster = await outranked();
    const { a, b, f, g } = cluster.servers;
    for (const server of [b, f, g]) server.crash();
    await a.start();
    await cluster.finish(a.raft.forceRecovery());
    await f.start();
    await cluster.settle();
    await cluster.start("g", "b");
    await cluster.settle();
    expect([cluster.applied(), a.status.serving]).toMatchObject([each("bfg", "x", "kept"), false]);
  });
});

test("an empty server joins only the servers that its file lists, whoever dials its address", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  // The other cluster has its own server 3 down, and still dials that address.
  const others = [voter("d"), voter("e"), voter("c")];
  c.wipe();
  for (const name of "de") await cluster.add(name, others).start();
  await cluster.settle();
  await cluster.propose("d", "theirs");
  cluster.isolate("a", "b");
  await c.start();
  await cluster.settle();
  expect([c.applied, c.status.serving]).toEqual([[], false]);
  await cluster.heal().settle();
  expect([a.applied, b.applied, c.applied, c.isSeated]).toEqual([["x"], ["x"], ["x"], true]);
});

test("two of three serve after a second founding has lost its partner", async () => {
  const cluster = await Cluster.of("a", "b", "c").start("a", "b");
  const { a, b, c } = cluster.servers;
  await cluster.until(() => a.leads);
  cluster.network.drop((sent) => sent.kind === "append" && sent.commitIndex > 0);
  await cluster.until(() => a.status.commitIndex > 0);
  await cluster.heal().isolate("a").start("c");
  await cluster.until(() => b.status.serving && c.status.serving);
  c.crash();
  await cluster.heal().settle();
  await cluster.propose("a", "x");
  expect(cluster.applied()).toEqual(each("ab", "x"));
});
