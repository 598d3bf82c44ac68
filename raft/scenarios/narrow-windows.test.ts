/** Histories that need a crash or a late message at one exact step. */
import { expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";
import { EntryKind } from "../types.js";

test("a lone server that crashes between the two writes of its founding founds again", async () => {
  const cluster = await Cluster.of("a").start();
  const { a } = cluster.servers;
  a.log.gate.hold();
  await cluster.run(100);
  a.log.gate.step();
  await cluster.run(10);
  expect(a.crash().log.entries.map(({ kind }) => kind)).toEqual([EntryKind.Founding]);
  await a.start();
  await cluster.settle();
  await cluster.propose("a", "x");
  expect(a.applied).toEqual(["x"]);
});

test("a vote for a server's lost folder does not stop it when its new folder stands in that term", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { network } = cluster;
  const { b, c } = cluster.servers;
  // Only c hears b stand, and its disk holds up the vote.
  c.log.gate.hold();
  network.drop(({ kind, to }) => kind === "voteRequest" && to !== "c");
  network.drop((sent) => sent.kind === "appendReply" && sent.term > 1);
  b.raft.requestLeadership();
  await cluster.until(() => c.status.term === 2);
  await b.wipe().start();
  await cluster.until(() => b.status.serving);
  b.log.gate.hold();
  b.raft.requestLeadership();
  await cluster.until(() => b.status.term === 2);
  c.log.gate.release();
  await cluster.heal().run(20);
  b.log.gate.release();
  await cluster.run(20);
  expect(cluster.leaders()).toEqual(["b"]);
});

test("an abandoned recovery does not overwrite a quorum that has gone on without a write", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { c } = cluster.servers;
  await cluster.isolate("c").propose("a", "kept");
  await cluster.finish(c.raft.forceRecovery());
  await cluster.run(100);
  c.crash();
  await cluster.heal().settle();
  await cluster.isolate("a").start("c");
  await cluster.settle();
  await cluster.heal().settle();
  expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
});

test("an abandoned recovery does not take a server that got the later writes in a snapshot", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { d, e } = cluster.servers;
  e.crash();
  await cluster.isolate("d").finish(d.editConfig(listOf("d", "e")).raft.forceRecovery());
  await cluster.run(100);
  d.crash();
  await cluster.heal().propose("a", "y", "z");
  await cluster.snapshot("a");
  await e.start();
  await cluster.until(() => e.status.serving);
  await cluster.isolate("d", "e").start("d");
  await cluster.settle();
  expect([e.applied, d.status.serving]).toEqual([["x", "y", "z"], false]);
});

test("a founder that was cut off with a write under way says why it stays apart from a second founding", async () => {
  const cluster = await Cluster.of("a", "b", "c").start("a", "b");
  const { a, b } = cluster.servers;
  await cluster.until(() => a.status.serving);
  await cluster.isolate("a").propose("a", "unacknowledged");
  await cluster.start("c");
  await cluster.settle();
  await cluster.propose("b", "x");
  await cluster.heal().settle();
  for (const { lines } of [a, b]) {
    expect(lines).toContainEqual(expect.stringMatching(/^Ignoring server .* empty its log and snapshot folders$/));
  }
});

test("a founder that was cut off with a write under way ends an unused second founding, and asks for rcvr", async () => {
  const cluster = await Cluster.of("a", "b", "c").start("a", "b");
  const { a, b, c } = cluster.servers;
  await cluster.until(() => a.status.serving);
  await cluster.isolate("a").propose("a", "unacknowledged");
  await cluster.start("c");
  await cluster.until(() => b.status.serving && c.status.serving);
  await cluster.heal().settle();
  expect(cluster.leaders()).toEqual([]);
  expect(a.lines).toContainEqual(expect.stringContaining("send rcvr to this one"));
  await cluster.finish(a.raft.forceRecovery());
  await cluster.settle();
  await cluster.propose("b", "x");
  expect(cluster.applied()).toEqual(each("abc", "unacknowledged", "x"));
});

test("an old server joins a recovery that has been asked for again and again", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  for (const server of [b, c]) server.crash();
  for (let times = 0; times < 40; times++) await cluster.finish(a.raft.forceRecovery());
  await b.start();
  await cluster.settle();
  await cluster.propose("a", "y");
  expect(cluster.applied()).toEqual(each("ab", "x", "y"));
});
