import { describe, expect, test } from "vitest";
import { Cluster, each } from "../testing/cluster.js";
import { learner, voter } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";

const three = () => Cluster.of("a", "b", "c").ledBy("a");

test("a write held only by a cut-off leader is never applied", async () => {
  const cluster = await three();
  await cluster.isolate("a").propose("a", "lost");
  await cluster.elect("b");
  await cluster.propose("c", "kept");
  await cluster.heal().settle();
  expect(cluster.applied()).toEqual(each("abc", "kept"));
});

test("a server that lacks a committed entry is not elected", async () => {
  const cluster = await three();
  await cluster.isolate("b").propose("a", "x");
  cluster.servers.a.crash();
  await cluster.heal().settle();
  expect(cluster.leaders()).toEqual(["c"]);
  expect(cluster.applied()).toEqual(each("bc", "x"));
});

test("a vote is remembered over a restart", async () => {
  const cluster = await three();
  const { network, servers } = cluster;
  const fromC = network.drop((message) => message.from === "c" && "preVote" in message && !message.preVote);
  servers.a.crash();
  await cluster.until(() => fromC.caught.length > 0);
  const request = network.sent.findLast(({ kind, from }) => kind === "voteRequest" && from === "b")!;
  await servers.c.crash().start();
  await servers.a.start();
  await cluster.run(0);
  network.deliver({ ...request, from: "a" });
  await cluster.run(0);
  expect(fromC.caught).toMatchObject([
    { to: "b", granted: true },
    { to: "a", granted: false },
  ]);
});

test("a broken stream to the leader starts an election at once, and silence waits for the timeout", async () => {
  const crashed = await three();
  crashed.servers.a.crash();
  await crashed.run(50);
  expect(crashed.leaders()).toEqual(["b"]);

  const silent = await three();
  await silent.isolate("a").run(400);
  expect(silent.leaders()).toEqual(["a"]);
  await silent.run(1000);
  expect(silent.leaders()).toEqual([expect.stringMatching(/b|c/)]);
});

describe("pre-vote", () => {
  test.each([
    ["from all", ["a", "b"]],
    ["from the leader only", ["a"]],
  ])("a server that was cut off %s unseats nobody", async (_, others) => {
    const cluster = await three();
    const { a, c } = cluster.servers;
    const { term } = a.status;
    cluster.network.drop(({ from, to }) => [from, to].includes("c") && others.includes(from === "c" ? to : from));
    await cluster.settle();
    expect(c.status).toMatchObject({ term, serving: false });
    await cluster.heal().settle();
    expect(a.status).toMatchObject({ term, role: "leader" });
    expect(c.status.serving).toBe(true);
  });
});

describe("check-quorum", () => {
  test("a leader that can send but not hear makes way", async () => {
    const cluster = await three();
    cluster.network.drop(({ to }) => to === "a");
    await cluster.settle();
    await cluster.propose("b", "x");
    expect(cluster.applied()).toEqual({ a: [], ...each("bc", "x") });
    expect(cluster.servers.a.status).toMatchObject({ role: "follower", serving: false });
  });

  test("a cut-off leader stops serving after an election timeout, and resigns when its leadership expires", async () => {
    const cluster = await Cluster.of("a", "b", "c").with({ leadershipExpiryMs: 3000 }).ledBy("a");
    await cluster.isolate("a").run(1100);
    expect(cluster.servers.a.status).toMatchObject({ role: "leader", serving: false });
    await cluster.run(2100);
    expect(cluster.servers.a.leads).toBe(false);
  });
});

describe("transfer", () => {
  test("a follower that asks gets the lead, once it holds the whole log", async () => {
    const cluster = await three();
    const withheld = cluster.network.drop((message) => message.to === "c" && carriesEntries(message));
    await cluster.propose("a", "x");
    expect(cluster.servers.c.raft.requestLeadership()).toBe(true);
    await cluster.run(100);
    expect(cluster.leaders()).toEqual(["a"]);
    withheld.lift();
    await cluster.run(200);
    expect(cluster.leaders()).toEqual(["c"]);
    expect(cluster.applied()).toEqual(each("abc", "x"));
  });

  test("writes go on when the successor does not take over", async () => {
    const cluster = await three();
    cluster.network.drop(({ kind }) => kind === "standNow");
    cluster.servers.a.raft.yieldLeadership();
    await cluster.propose("a", "x");
    expect(cluster.applied()).toEqual(each("abc"));
    await cluster.run(700);
    expect(cluster.applied()).toEqual(each("abc", "x"));
  });

  test("a leader that shuts down hands over, but not to one that is shutting down too", async () => {
    const cluster = await three();
    await cluster.finish(cluster.servers.b.raft.handOver());
    await cluster.run(100);
    await cluster.finish(cluster.servers.a.raft.handOver());
    expect(cluster.leaders()).toEqual(["c"]);
  });

  test("a leader whose disk hangs hands over", async () => {
    const cluster = await three();
    cluster.servers.a.log.gate.hold();
    await cluster.propose("a", "x");
    await cluster.settle();
    await cluster.propose("b", "y");
    expect(cluster.applied()).toMatchObject(each("bc", "x", "y"));
  });
});

describe("priority", () => {
  test.each(["crash", "silence", "yield"])("the highest priority follows a leader's %s", async (end) => {
    const cluster = await Cluster.of("a", "b", voter("c", { priority: 5 })).ledBy("a");
    if (end === "crash") cluster.servers.a.crash();
    else if (end === "silence") cluster.isolate("a");
    else cluster.servers.a.raft.yieldLeadership();
    await cluster.settle();
    expect(cluster.leaders()).toEqual(["c"]);
  });

  test("a higher priority that cannot win does not keep others from leading", async () => {
    const cluster = await Cluster.of("a", "b", voter("c", { priority: 5 })).ledBy("a");
    cluster.network.drop(({ kind, from }) => kind === "voteRequest" && from === "c");
    cluster.servers.a.crash();
    await cluster.settle();
    expect(cluster.leaders()).toEqual(["b"]);
  });

  test("priority 0 votes, but leaves the lead to others", async () => {
    const cluster = await Cluster.of("a", voter("b", { priority: 0 }), "c").ledBy("a");
    expect(cluster.servers.b.raft.requestLeadership()).toBe(false);
    cluster.servers.a.crash();
    await cluster.settle();
    expect(cluster.leaders()).toEqual(["c"]);
  });

  test("a leader whose priority becomes 0 hands over", async () => {
    const cluster = await three();
    await cluster.editConfigs(voter("a", { priority: 0 }), "b", "c").settle();
    expect(cluster.leaders()).toEqual(["b"]);
  });
});

test("start_as_follower leaves the first election to others, and only the first", async () => {
  const cluster = Cluster.of("a", "b", "c");
  const { a, b, c } = cluster.servers;
  for (const server of [a, b]) server.settings = { ...server.settings, startAsFollower: true };
  await cluster.start("a", "b");
  await cluster.settle();
  expect(cluster.leaders()).toEqual([]);
  await c.start();
  await cluster.settle();
  expect(cluster.leaders()).toEqual(["c"]);
  c.crash();
  await cluster.settle();
  expect(cluster.leaders()).toEqual(["a"]);
});

describe("learners", () => {
  test("a learner takes writes and quorum reads", async () => {
    const cluster = await Cluster.of("a", learner("b")).ledBy("a");
    const { b } = cluster.servers;
    await cluster.propose("b", "x");
    const read = b.read();
    await cluster.run(20);
    expect(read.seen).toEqual(["x"]);
    expect(b.status).toMatchObject({ role: "learner", serving: true });
  });

  test("learners count for no commit and no election", async () => {
    const cluster = await Cluster.of("a", "b", "c", learner("d"), learner("e")).ledBy("a");
    cluster.servers.b.crash();
    cluster.servers.c.crash();
    await cluster.propose("a", "x");
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("ade"));
    expect(cluster.leaders()).toEqual([]);
  });
});
