/** A follower that the quorum does without: it applies entries before it syncs them, and nothing depends on that sync. */
import { expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { carriesEntries } from "../testing/network.js";

/** Each word is proposed on "c" as soon as it has applied the last. */
async function writeOnSpare(cluster, ...words) {
  const { c } = cluster.servers;
  for (const word of words) {
    c.raft.propose(Buffer.from(`${word}\n`), 1);
    await cluster.until(() => c.applied.includes(word));
  }
}

/** "c" has applied "x123" and has all of that on disk but the last word. */
async function withUnwrittenEntry(settings = {}) {
  const cluster = await Cluster.of("a", "b", "c").with(settings).ledBy("a");
  await cluster.propose("a", "x");
  await writeOnSpare(cluster, ..."123");
  const { c } = cluster.servers;
  expect(c.log.entries.at(-1).payload.toString()).toBe("2\n");
  return cluster;
}

test("it gets its clients' entries with their commit, and syncs several together", async () => {
  const cluster = await withUnwrittenEntry();
  const { c } = cluster.servers;
  const [sentBefore, writesBefore] = [cluster.network.sent.length, c.log.writes.length];
  await writeOnSpare(cluster, ..."456");
  await cluster.run(30);
  const appends = cluster.network.sent.slice(sentBefore).filter((sent) => sent.to === "c" && carriesEntries(sent));
  expect(appends.map(({ entries, commitIndex }) => commitIndex - entries.at(-1).index)).toEqual([0, 0, 0]);
  expect(c.log.writes.slice(writesBefore).map(({ entries }) => entries.length)).toEqual([4]);
});

test("it acknowledges nothing that it has only applied", async () => {
  const cluster = await withUnwrittenEntry();
  const { a, c } = cluster.servers;
  c.log.gate.hold();
  await cluster.run(300);
  expect(a.status.peers.find(({ id }) => id === 3).matchIndex).toBe(c.status.appliedIndex - 1);
});

test("it syncs at once when the quorum needs it", async () => {
  const cluster = await withUnwrittenEntry();
  const startedAtMs = cluster.nowMs;
  await writeOnSpare(cluster.isolate("b"), "4");
  expect(cluster.nowMs - startedAtMs).toBeLessThan(15);
});

test("an entry that it applied outlasts its crash and the leader's", async () => {
  const cluster = await withUnwrittenEntry();
  for (const name of "ac") cluster.servers[name].crash();
  await cluster.start("c");
  await cluster.settle();
  expect([cluster.leaders(), cluster.applied()]).toEqual([["b"], each("bc", ..."x123")]);
});

test("it starts from a snapshot that is ahead of its log, and still counts", async () => {
  const cluster = await withUnwrittenEntry();
  const { a, c } = cluster.servers;
  c.log.gate.hold();
  const index = c.raft.requestSnapshot();
  await cluster.until(() => c.status.snapshotIndex === index);
  expect(c.log.entries.at(-1).index).toBe(index - 1);
  for (const server of [a, c]) server.crash();
  await cluster.start("c");
  expect(c.applied).toEqual([..."x123"]);
  await cluster.elect("c");
  await cluster.propose("c", "4");
  expect(cluster.applied()).toEqual(each("bc", ..."x1234"));
});

test("a clean stop writes what it has applied, so its log outlasts the exit snapshot", async () => {
  const cluster = await withUnwrittenEntry({ snapshotOnExit: true });
  const { c } = cluster.servers;
  const { appliedIndex } = c.status;
  await cluster.finish(c.raft.stop());
  await c.crash().start();
  expect(c.status).toMatchObject({ snapshotIndex: appliedIndex, firstIndex: 1, lastIndex: appliedIndex });
});

test("no entry is applied ahead of a term that is not yet synced", async () => {
  const cluster = await holdingX(..."abcde");
  const { a, e } = cluster.servers;
  e.log.gate.hold();
  a.crash();
  await cluster.elect("b");
  await cluster.propose("b", "y");
  expect([e.status.commitIndex, e.applied]).toEqual([cluster.servers.b.status.commitIndex, ["x"]]);
  e.log.gate.release();
  await cluster.run(20);
  expect(e.applied).toEqual(["x", "y"]);
});
