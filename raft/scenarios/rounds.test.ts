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

/** Each word is proposed as soon as the last has been applied. */
async function writeInTurn(cluster, ...words) {
  const { a } = cluster.servers;
  for (const word of words) {
    a.raft.propose(Buffer.from(`${word}\n`), 1);
    await cluster.until(() => a.applied.includes(word));
  }
}

test("nothing is held back from a write that comes alone", async () => {
  const cluster = await holdingX("a", "b", "c");
  await writeInTurn(cluster, "y");
  await cluster.run(2);
  expect(cluster.applied()).toEqual(each("abc", "x", "y"));
});

test("in a run of writes, one follower gets each entry at once and the other several together", async () => {
  const cluster = await holdingX("a", "b", "c");
  const before = cluster.network.sent.length;
  await writeInTurn(cluster, ..."123456789");
  await cluster.run(10);
  const appends = cluster.network.sent.slice(before).filter(carriesEntries);
  const counts = ["b", "c"].map((name) => appends.filter(({ to }) => to === name).length);
  expect(Math.max(...counts)).toBe(9);
  expect(Math.min(...counts)).toBeLessThan(9);
  expect(cluster.applied()).toEqual(each("abc", ..."x123456789"));
});

test.each(["b", "c"])("a run of writes does not wait for a heartbeat when %s falls silent", async (silent) => {
  const cluster = await holdingX("a", "b", "c");
  await writeInTurn(cluster, ..."123");
  await cluster.isolate(silent).propose("a", "4");
  expect(cluster.applied().a).toEqual([..."x1234"]);
});

test("a follower forwards what it was given during a sync with its acknowledgement, if the commit waits for that", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { b, c } = cluster.servers;
  const forwards = () => cluster.network.sent.filter(({ kind }) => kind === "forward");
  for (const { log } of [b, c]) log.gate.hold();
  await cluster.propose("a", "y");
  await cluster.propose("b", "z");
  expect(forwards()).toEqual([]);
  c.log.gate.release();
  await cluster.run(20);
  expect(cluster.applied()).toEqual(each("abc", ..."xyz"));
});
