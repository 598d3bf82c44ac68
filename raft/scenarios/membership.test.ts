import { expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { learner, listOf, voter } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";

test.each(
  ["abc", "acb", "bac", "bca", "cab", "cba"].flatMap((order) => [0, 5000].map((gapMs) => [order, gapMs] as const)),
)("one server grows to three that start in the order %s, %i ms apart", async (order, gapMs) => {
  const cluster = await holdingX("a");
  const { a } = cluster.servers;
  a.crash().editConfig(listOf("a", "b", "c"));
  for (const name of "bc") cluster.add(name, a.config);
  for (const name of order) await (await cluster.start(name)).run(gapMs);
  await cluster.settle();
  expect(a.members).toBe("a b c");
  a.crash();
  await cluster.settle();
  await cluster.propose("b", "y");
  expect(cluster.applied()).toEqual(each("bc", "x", "y"));
});

test("a newcomer votes only once it has caught up, and costs no quorum meanwhile", async () => {
  const cluster = await holdingX("a");
  const { a } = cluster.servers;
  cluster.network.drop(carriesEntries);
  await cluster.add("b", listOf("a", "b")).start();
  await cluster.editConfigs("a", "b").settle();
  await cluster.propose("a", "y");
  expect([a.members, a.applied]).toEqual(["a (b)", ["x", "y"]]);
  expect(a.lines).toContain("The membership change is waiting: server 2 has yet to catch up");
  await cluster.heal().settle();
  expect(a.members).toBe("a b");
});

test("five shrink to one, and the removed neither serve nor disturb", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { a, ...removed } = cluster.servers;
  const { term } = a.status;
  a.editConfig(listOf("a"));
  await cluster.settle();
  await removed.e.crash().start();
  await cluster.settle();
  await cluster.propose("a", "y");
  expect([a.members, a.status.term, a.applied]).toEqual(["a", term, ["x", "y"]]);
  for (const { status } of Object.values(removed)) expect(status.serving).toBe(false);
});

test("a removal that would cost the quorum waits", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b } = cluster.servers;
  b.crash();
  await cluster.editConfigs("a", "b").settle();
  await cluster.propose("a", "y");
  expect([a.members, a.applied]).toEqual(["a b c", ["x", "y"]]);
  await b.start();
  await cluster.settle();
  expect(a.members).toBe("a b");
});

test("the leader is replaced, though only its own file was edited", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a } = cluster.servers;
  const d = cluster.add("d", listOf("b", "c", "d"));
  await d.start();
  a.editConfig(d.config);
  await cluster.settle();
  expect(d.members).toBe("b c d");
  a.crash();
  await cluster.propose("d", "y");
  expect(cluster.applied()).toEqual(each("bcd", "x", "y"));
});

test("all servers are replaced in one edit", async () => {
  const cluster = await holdingX("a", "b", "c");
  for (const name of "def") await cluster.add(name, listOf("d", "e", "f")).start();
  await cluster.editConfigs("d", "e", "f").settle();
  for (const name of "abc") cluster.servers[name].crash();
  await cluster.propose("d", "y");
  expect(cluster.applied()).toEqual(each("def", "x", "y"));
  expect(cluster.servers.d.members).toBe("d e f");
});

test("a leader whose file was never edited does not undo a change", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b } = cluster.servers;
  a.editConfig(listOf("a", "b", "c", learner("d")));
  await cluster.run(100);
  b.raft.requestLeadership();
  await cluster.settle();
  expect([cluster.leaders(), b.members]).toEqual([["b"], "a b c (d)"]);
});

test("an edit that is taken back before it is committed is undone", async () => {
  const cluster = await holdingX("a", "b", "c");
  const slowness = cluster.network.drop(carriesEntries);
  await cluster.editConfigs("a", "b", "c", learner("d")).run(100);
  expect(cluster.servers.a.members).toBe("a b c (d)");
  cluster.editConfigs("a", "b", "c");
  slowness.lift();
  await cluster.settle();
  expect(cluster.servers.a.members).toBe("a b c");
});

test("edits change no members when the file is not followed", async () => {
  const cluster = await Cluster.of("a", "b", "c").with({ followConfiguredMembers: false }).ledBy("a");
  await cluster.editConfigs("a", "b").settle();
  expect(cluster.servers.a.members).toBe("a b c");
});

test.each(["c", "a", "abc"])("new addresses for %s", async (moved) => {
  const cluster = await holdingX("a", "b", "c");
  const members = [..."abc"].map((name) => voter(name, { host: moved.includes(name) ? `new-${name}` : name }));
  for (const name of moved) cluster.servers[name].crash().host = `new-${name}`;
  await cluster.editConfigs(...members).start(...moved);
  await cluster.settle();
  await cluster.propose("c", "y");
  expect(cluster.applied()).toEqual(each("abc", "x", "y"));
  expect(cluster.servers.b.status.members).toEqual(members);
});

test("when the file is not followed, the latest move wins, whether by an edit or by the application", async () => {
  const cluster = await Cluster.of("a", "b", "c").with({ followConfiguredMembers: false }).ledBy("a");
  const { a, c } = cluster.servers;
  const words = [];
  for (const [host, by] of [
    ["one", "target"],
    ["two", "edit"],
    ["three", "target"],
    ["c", "edit"],
  ]) {
    const members = listOf("a", "b", voter("c", { host }));
    if (by === "edit") cluster.editConfigs(...members);
    else a.raft.setTargetMembers(members);
    await cluster.run(100);
    a.raft.setTargetMembers(undefined);
    c.crash().host = host;
    await c.start();
    await cluster.run(500);
    await cluster.propose("c", host);
    words.push(host);
    expect([a.status.members, c.applied]).toEqual([members, words]);
  }
});

test("a leader that is still replaying its log does not act on an old target", async () => {
  const cluster = await holdingX("a");
  const { a } = cluster.servers;
  a.log.readGate.hold();
  await a.crash().start();
  a.raft.setTargetMembers(listOf("a", learner("b")));
  await cluster.run(500);
  expect([a.leads, a.members]).toEqual([true, "a"]);
  a.log.readGate.release();
  await cluster.run(500);
  expect(a.members).toBe("a (b)");
});
