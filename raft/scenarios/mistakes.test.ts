/** Mistakes that Raft implementations are known to have made. Each test fails if the mistake is made here. */
import { describe, expect, test } from "vitest";
import { hardStateFormat } from "../codec/stored.js";
import { Cluster, each } from "../testing/cluster.js";
import { idOf, learner, listOf } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";

const three = () => Cluster.of("a", "b", "c").ledBy("a");
const five = () => Cluster.of("a", "b", "c", "d", "e").ledBy("a");

describe("the disk comes first", () => {
  test("a vote waits for its sync", async () => {
    const cluster = await three();
    const { a, c } = cluster.servers;
    c.log.gate.hold();
    a.crash();
    await cluster.settle();
    expect(cluster.leaders()).toEqual([]);
    c.log.gate.release();
    await cluster.settle();
    expect(cluster.leaders()).toHaveLength(1);
  });

  test("a candidate's vote for itself waits for its sync", async () => {
    const cluster = await three();
    const { a, b } = cluster.servers;
    b.log.gate.hold();
    a.crash();
    await cluster.until(() => b.status.role === "candidate");
    await cluster.run(100);
    expect(cluster.leaders()).toEqual([]);
    b.log.gate.release();
    await cluster.run(100);
    expect(cluster.leaders()).toEqual(["b"]);
  });

  test.each([
    ["an acknowledgement waits for its sync", "b"],
    ["the leader's own copy counts only once it is synced", "a"],
  ])("%s", async (_, slow) => {
    const cluster = await three();
    const { log } = cluster.servers[slow];
    log.gate.hold();
    await cluster.isolate("c").propose("a", "x");
    await cluster.run(300);
    expect(cluster.applied()).toEqual(each("abc"));
    log.gate.release();
    await cluster.run(20);
    expect(cluster.applied()).toEqual({ ...each("ab", "x"), c: [] });
  });

  test("no entry is durable before its term", async () => {
    const cluster = await five();
    const { a, b, e } = cluster.servers;
    cluster.network.drop(({ kind, to }) => kind === "voteRequest" && to === "e");
    a.crash();
    await cluster.elect("b");
    let storedTerm = 0;
    for (const { hardState, entries } of e.log.writes) {
      if (hardState) storedTerm = hardStateFormat.decode(hardState).term;
      expect(entries.filter(({ term }) => term > storedTerm)).toEqual([]);
    }
    expect(e.log.entries.at(-1)?.term).toBe(b.status.term);
  });

  test("a late disk completion says nothing of the entries that have since taken those indexes", async () => {
    const cluster = await five();
    const { a, b, e } = cluster.servers;
    e.log.gate.hold();
    await cluster.isolate("a", "e").propose("a", "lost");
    const index = e.status.lastIndex;
    a.crash();
    await cluster.heal().elect("b");
    expect(e.status).toMatchObject({ lastIndex: index, lastTerm: b.status.term });
    e.log.gate.step();
    await cluster.run(300);
    expect(b.status.peers.find(({ id }) => id === idOf("e"))?.matchIndex).toBe(index - 1);
    e.log.gate.release();
    await cluster.run(300);
    expect(e.log.entries).toEqual(b.log.entries);
  });
});

describe("a follower's log", () => {
  test("a repeated append truncates nothing", async () => {
    const cluster = await five();
    const { a, b } = cluster.servers;
    await cluster.isolate("a", "b").propose("a", "one");
    const append = cluster.network.sent.findLast((message) => message.to === "b" && carriesEntries(message))!;
    await cluster.propose("a", "two");
    cluster.isolate("b").network.deliver(append);
    await cluster.run(20);
    expect(b.log.entries).toEqual(a.log.entries);
  });

  test("a follower commits no further than the append has matched", async () => {
    const cluster = await three();
    const { a, b } = cluster.servers;
    await cluster.isolate("a").propose("a", "lost");
    await cluster.elect("b");
    await cluster.propose("b", "kept");
    cluster.heal().network.drop((message) => message.to === "a" && carriesEntries(message));
    await cluster.run(500);
    expect(a.status.leaderCommitIndex).toBe(b.status.commitIndex);
    expect(a.applied).toEqual([]);
    await cluster.heal().settle();
    expect(cluster.applied()).toEqual(each("abc", "kept"));
  });
});

describe("a new leader that has committed nothing of its own term", () => {
  /** "x" is committed, but b does not know that. c answers b's heartbeats and gets none of its entries. */
  async function unsureLeader() {
    const cluster = await three();
    const { a } = cluster.servers;
    a.raft.propose(Buffer.from("x\n"), 1);
    await cluster.until(() => a.applied.length > 0);
    a.crash();
    cluster.network.drop(carriesEntries);
    return cluster.elect("b");
  }

  test("serves no quorum read", async () => {
    const cluster = await unsureLeader();
    const read = cluster.servers.b.read();
    await cluster.run(500);
    expect(read.seen).toBeUndefined();
    await cluster.heal().run(500);
    expect(read.seen).toEqual(["x"]);
  });

  test("changes no membership", async () => {
    const cluster = await unsureLeader();
    const { b } = cluster.servers;
    b.raft.setTargetMembers(listOf("a", "b", "c", learner("d")));
    await cluster.run(500);
    expect(b.members).toBe("a b c");
    await cluster.heal().run(500);
    expect(b.members).toBe("a b c (d)");
  });
});

test("answers to an earlier heartbeat confirm no read", async () => {
  const cluster = await Cluster.of("a", "b", "c").with({ leadershipExpiryMs: 60_000 }).ledBy("a");
  const { a } = cluster.servers;
  const late = cluster.network.drop(({ to }) => to === "a");
  await cluster.until(() => late.caught.length === 2);
  const read = a.read();
  await cluster.isolate("a").run(1);
  for (const reply of late.caught) cluster.network.deliver(reply);
  await cluster.run(500);
  expect(read.seen).toBeUndefined();
  await cluster.heal().run(500);
  expect(read.seen).toEqual([]);
});

test("granting a pre-vote changes neither the term, nor the vote, nor the time of last contact", async () => {
  const cluster = await three();
  const { network, servers } = cluster;
  const { hard } = servers.c.log;
  const fromB = network.drop(({ from, to }) => from === "b" && to === "c");
  const fromC = network.drop(({ from }) => from === "c");
  await cluster.isolate("a").run(1100);
  const request = fromB.caught.find(({ kind }) => kind === "voteRequest")!;
  fromC.caught.length = 0;
  for (let time = 0; time < 20; time++) {
    network.deliver(request);
    await cluster.run(100);
  }
  expect(fromC.caught.filter((message) => message.kind === "voteReply" && message.granted)).toHaveLength(20);
  expect(servers.c.log.hard).toEqual(hard);
  expect(fromC.caught.map(({ kind }) => kind)).toContain("voteRequest");
});

describe("membership", () => {
  test("a learner that has not heard of its promotion votes", async () => {
    const cluster = await Cluster.of("a", "b", learner("c")).ledBy("a");
    const { a, b, c } = cluster.servers;
    cluster.network.drop((message) => message.from === "a" && message.to === "c" && carriesEntries(message));
    a.raft.setTargetMembers(listOf("a", "b", "c"));
    await cluster.run(50);
    expect([b.members, c.members]).toEqual(["a b c", "a b (c)"]);
    a.crash();
    await cluster.settle();
    expect(cluster.leaders()).toEqual(["b"]);
  });

  test("a truncated membership entry is undone", async () => {
    const cluster = await three();
    const { a } = cluster.servers;
    a.raft.setTargetMembers(listOf("a", "b", "c", learner("d")));
    await cluster.isolate("a").elect("b");
    expect(a.members).toBe("a b c (d)");
    await cluster.heal().run(500);
    expect(a.members).toBe("a b c");
  });

  test("an acknowledgement from before a peer's removal does not count once it is back", async () => {
    const cluster = await three();
    const { a, c } = cluster.servers;
    await cluster.propose("a", "x");
    const old = cluster.network.sent.findLast(({ kind, from }) => kind === "appendReply" && from === "c")!;
    c.wipe();
    a.raft.setTargetMembers(listOf("a", "b"));
    await cluster.until(() => a.members === "a b");
    a.raft.setTargetMembers(listOf("a", "b", "c"));
    await cluster.until(() => a.members !== "a b");
    cluster.network.deliver(old);
    await cluster.run(100);
    expect(a.status.peers.find(({ id }) => id === idOf("c"))?.matchIndex).toBe(0);
    expect(a.members).toBe("a b (c)");
  });

  test("an acknowledgement from before a peer lost its disk does not count", async () => {
    const cluster = await five();
    const { a, b } = cluster.servers;
    const withhold = (names: string) =>
      cluster.network.drop((message) => names.includes(message.to) && carriesEntries(message));
    const fromC = withhold("c");
    withhold("de");
    await cluster.propose("a", "x");
    withhold("b");
    await b.wipe().start();
    await cluster.run(300);
    fromC.lift();
    await cluster.run(300);
    expect(a.applied).toEqual([]);
    await cluster.heal().settle();
    expect(cluster.applied()).toEqual(each("abcde", "x"));
  });
});

describe("snapshots", () => {
  test("an installed snapshot takes the conflicting entries after it away", async () => {
    const cluster = await three();
    const { a, b } = cluster.servers;
    await cluster.isolate("a").propose("a", "lost1", "lost2", "lost3", "lost4", "lost5");
    await cluster.elect("b");
    await cluster.propose("b", "kept1", "kept2");
    await cluster.snapshot("b");
    await cluster.heal().run(500);
    expect(a.applied).toEqual(["kept1", "kept2"]);
    expect(a.status.lastIndex).toBe(b.status.lastIndex);
    expect(a.log.entries).toEqual([]);
  });

  test("a snapshot carries the membership", async () => {
    const cluster = await three();
    const { a, c } = cluster.servers;
    c.crash();
    a.raft.setTargetMembers(listOf("a", "b", "c", learner("d")));
    await cluster.propose("a", "x", "y");
    await cluster.snapshot("a");
    await c.start();
    await cluster.run(500);
    expect(c.members).toBe("a b c (d)");
    await c.crash().start();
    expect(c.members).toBe("a b c (d)");
  });

  test("the log is trimmed only once the snapshot is durable", async () => {
    const cluster = await Cluster.of("a").ledBy("a");
    const { a } = cluster.servers;
    await cluster.propose("a", "x", "y");
    a.snapshots.gate.hold();
    a.raft.requestSnapshot();
    await cluster.run(500);
    await a.crash().start();
    await cluster.run(500);
    expect(a.applied).toEqual(["x", "y"]);
  });
});

// raft/log/damage.test.ts shows that the files' damage is told from a torn tail. This is what follows from it.
test("a server with damage in the middle of its log does not pass for one with a shorter log", async () => {
  const cluster = await three();
  const { a, b } = cluster.servers;
  await cluster.isolate("c").propose("a", "x", "y");
  a.crash();
  b.crash().log.damageFrom(b.log.entries.at(-2)!.index);
  await b.start();
  await cluster.heal().settle();
  expect(cluster.leaders()).toEqual([]);
  // The refusal to vote outlasts the mending of the files.
  await b.crash().start();
  await cluster.settle();
  expect(cluster.leaders()).toEqual([]);
  await a.start();
  await cluster.settle();
  expect(cluster.applied()).toEqual(each("abc", "x", "y"));
});

describe("flow", () => {
  test("proposals that arrive during a sync share the next entry", async () => {
    const cluster = await three();
    const { a } = cluster.servers;
    const before = a.log.entries.length;
    const gates = Object.values(cluster.servers).map(({ log }) => log.gate);
    for (const gate of gates) gate.hold();
    await cluster.propose("a", "1", "2", "3");
    await cluster.propose("b", "4", "5", "6");
    for (const gate of gates) gate.release();
    await cluster.run(20);
    expect(a.log.entries.slice(before).map(({ requests }) => requests)).toEqual([1, 5]);
    expect(cluster.applied()).toEqual(each("abc", ..."123456"));
  });

  test("heartbeats and their answers do not wait for the disk", async () => {
    const cluster = await three();
    const { a } = cluster.servers;
    const { term } = a.status;
    for (const { log } of Object.values(cluster.servers)) log.gate.hold();
    await cluster.propose("a", "x");
    await cluster.run(1800);
    for (const { status } of Object.values(cluster.servers)) expect(status).toMatchObject({ term, serving: true });
  });

  test("heartbeats do not wait behind a snapshot", async () => {
    const cluster = await three();
    const { a, c } = cluster.servers;
    c.crash();
    await cluster.propose("a", "x", "y");
    await cluster.snapshot("a");
    const stuck = cluster.network.drop(({ kind }) => kind === "snapshotChunk");
    await c.start();
    await cluster.settle();
    const behindIt = cluster.network.drop(({ lane }) => lane === "bulk");
    await cluster.settle();
    expect(new Set([...stuck.caught, ...behindIt.caught].map(({ lane }) => lane))).toEqual(new Set(["bulk"]));
    expect(c.status.leaderId).toBe(a.status.id);
    expect(a.status.peers.map(({ responding }) => responding)).toEqual([true, true]);
  });
});
