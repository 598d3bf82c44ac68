/** What a leader and its followers hold back to save messages, and that none of it is held for long. */
import { expect, test } from "vitest";
import { each, holdingX } from "../testing/cluster.js";
import { carriesEntries } from "../testing/network.js";

test("proposals wait for an uncommitted entry, but only for a moment", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  const before = a.log.entries.length;
  const made = () => a.log.entries.slice(before).map(({ requests }) => requests);
  for (const { log } of [b, c]) log.gate.hold();
  a.raft.propose(Buffer.from("1\n"), 1);
  await cluster.until(() => made().length === 1);
  for (const word of "23") {
    a.raft.propose(Buffer.from(`${word}\n`), 1);
    await cluster.run(1);
  }
  expect(made()).toEqual([1]);
  await cluster.run(10);
  expect(made()).toEqual([1, 2]);
  for (const { log } of [b, c]) log.gate.release();
  await cluster.run(20);
  expect(cluster.applied()).toEqual(each("abc", ..."x123"));
});

test("one follower gets a small entry at once, and the other a moment later", async () => {
  const cluster = await holdingX("a", "b", "c");
  const sent = [];
  cluster.network.drop((packet) => void (carriesEntries(packet) && sent.push({ to: packet.to, atMs: cluster.nowMs })));
  await cluster.propose("a", "y");
  expect(sent.map(({ to }) => to).sort()).toEqual(["b", "c"]);
  expect(sent[1].atMs - sent[0].atMs).toBe(2);
});

test.each(["b", "c"])("a write does not wait for a heartbeat when follower %s falls silent", async (silent) => {
  const cluster = await holdingX("a", "b", "c");
  await cluster.isolate(silent).propose("a", "y");
  expect(cluster.applied().a).toEqual(["x", "y"]);
});

test("a follower forwards what it was given during a sync with its acknowledgement", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { b } = cluster.servers;
  b.log.gate.hold();
  await cluster.propose("a", "y");
  await cluster.propose("b", "z");
  expect(cluster.applied().a).toEqual(["x", "y"]);
  b.log.gate.release();
  await cluster.run(20);
  expect(cluster.applied()).toEqual(each("abc", ..."xyz"));
});
