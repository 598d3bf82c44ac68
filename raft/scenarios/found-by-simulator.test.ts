import { expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";

test("a voter whose later writes are only in a snapshot does not give way to an abandoned recovery", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { a, b, c, d, e } = cluster.servers;
  for (const server of [b, c, d, e]) server.crash();
  await cluster.finish(a.raft.forceRecovery());
  await cluster.run(100);
  a.crash();
  await cluster.start("b", "c", "d");
  await cluster.elect("b");
  await cluster.propose("b", "y");
  await cluster.snapshot("b");
  await cluster.start("e");
  await cluster.settle();
  expect(e.log.entries).toEqual([]);
  for (const server of [b, c, d]) server.crash();
  await cluster.start("a");
  await cluster.settle();
  expect(e.applied).toEqual(["x", "y"]);
  await cluster.start("b", "c", "d");
  await cluster.settle();
  expect(cluster.applied()).toEqual(each("abcde", "x", "y"));
});

test("a lone server that crashes after the first write of its founding founds again", async () => {
  const cluster = Cluster.of("a");
  const { a } = cluster.servers;
  await a.start();
  await cluster.until(() => a.log.entries.length > 0);
  await a.crash().start();
  expect(a.log.entries).toHaveLength(1);
  await cluster.settle();
  await cluster.propose("a", "x");
  expect(a.applied).toEqual(["x"]);
});

test("voters of priority 0 elect one of them when the only server that may lead is still a learner", async () => {
  const cluster = await holdingX("a", "b");
  const { a, b } = cluster.servers;
  const list = listOf("a", "b", "c").map((member, at) => ({ ...member, priority: at === 2 ? 1 : 0 }));
  for (const server of [a, b]) server.editConfig(list);
  await cluster.settle();
  for (const server of [a, b]) await server.crash().start();
  await cluster.add("c", list).start();
  await cluster.settle();
  expect(cluster.leaders()).toEqual(["c"]);
});

test("the greeting of a server that stops before it can be dialled does not hold up a founding", async () => {
  const cluster = await Cluster.of("a", "b", "c").ledBy("c");
  const { network } = cluster;
  const { a, b, c } = cluster.servers;
  const greetings = network.drop(({ from }) => from === "c");
  b.wipe();
  await a.wipe().start();
  await cluster.until(() => greetings.caught.some(({ kind }) => kind === "hello"));
  c.crash();
  await cluster.run(10);
  network.deliver(greetings.caught.find(({ kind }) => kind === "hello")!);
  network.failDial("a", "c");
  b.settings = { ...b.settings, startAsFollower: true };
  await b.start();
  await cluster.settle();
  await cluster.propose("a", "x");
  expect(cluster.applied()).toEqual(each("ab", "x"));
});

test("a second rcvr is refused if the first recovery finishes while it waits", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  for (const server of [b, c]) server.crash();
  await cluster.finish(a.raft.forceRecovery());
  const second = a.raft.forceRecovery();
  // The greetings that would show the quorum are slow.
  cluster.network.drop(({ kind, to }) => kind === "hello" && to === "a");
  await b.start();
  await expect(cluster.finish(second)).rejects.toThrow("a quorum is alive");
  await cluster.propose("a", "y");
  expect(cluster.applied()).toEqual(each("ab", "x", "y"));
});

test("a server that has joined a later recovery says how an earlier one can go on without that", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  for (const server of [b, c]) server.crash();
  await cluster.finish(a.raft.forceRecovery());
  await cluster.run(100);
  a.crash();
  await b.start();
  await cluster.finish(b.raft.forceRecovery());
  cluster.network.drop(carriesEntries);
  await c.start();
  await cluster.until(() => c.log.hard.history.epoch > 0);
  b.crash();
  await cluster.heal().start("a");
  await cluster.settle();
  expect(c.lines).toContainEqual(expect.stringContaining("send rcvr to server 1 again"));
  await cluster.finish(a.raft.forceRecovery());
  await cluster.settle();
  await cluster.propose("a", "y");
  expect(cluster.applied()).toEqual(each("ac", "x", "y"));
});

test("a server leaves the founding to a better placed one that has greeted it before it could be dialled", async () => {
  const earlier = await Cluster.of("a", "b", "c").ledBy("c");
  const greetingOf = (name: string) =>
    earlier.network.sent.find(({ kind, from, to }) => kind === "hello" && from === name && to === "b")!;
  const cluster = await Cluster.of("a", "b", "c").start("b");
  const { b } = cluster.servers;
  for (const name of "ac") cluster.network.deliver(greetingOf(name));
  await cluster.run(100);
  expect(b.log.entries).toEqual([]);
  await cluster.run(100);
  expect(b.log.entries).not.toEqual([]);
});
