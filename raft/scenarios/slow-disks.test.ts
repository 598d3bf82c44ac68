/** A server applies committed entries before it has synced them, so a slow disk delays only its own acknowledgement. */
import { describe, expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";

/** "c" has applied "xy", and its write of "y" is still out. */
async function withUnwrittenEntry(settings = {}) {
  const cluster = await Cluster.of("a", "b", "c").with(settings).ledBy("a");
  const { c } = cluster.servers;
  await cluster.propose("a", "x");
  c.log.gate.hold();
  await cluster.propose("c", "y");
  expect([c.applied, c.log.entries.at(-1).payload.toString()]).toEqual([["x", "y"], "x\n"]);
  return cluster;
}

describe("a follower whose disk is behind", () => {
  test("acknowledges nothing that it has only applied", async () => {
    const cluster = await withUnwrittenEntry();
    const { a, c } = cluster.servers;
    await cluster.run(300);
    expect(a.status.peers.find(({ id }) => id === 3).matchIndex).toBe(c.status.appliedIndex - 1);
  });

  test("applies only what outlasts its crash and the leader's", async () => {
    const cluster = await withUnwrittenEntry();
    for (const name of "ac") cluster.servers[name].crash();
    await cluster.start("c");
    await cluster.settle();
    expect([cluster.leaders(), cluster.applied()]).toEqual([["b"], each("bc", ..."xy")]);
  });

  test("starts from a snapshot that is ahead of its log, and still counts", async () => {
    const cluster = await withUnwrittenEntry();
    const { a, c } = cluster.servers;
    const index = c.raft.requestSnapshot();
    await cluster.until(() => c.status.snapshotIndex === index);
    expect(c.log.entries.at(-1).index).toBe(index - 1);
    for (const server of [a, c]) server.crash();
    await cluster.start("c");
    expect(c.applied).toEqual([..."xy"]);
    await cluster.elect("c");
    await cluster.propose("c", "z");
    expect(cluster.applied()).toEqual(each("bc", ..."xyz"));
  });

  test("writes at a clean stop what it has applied, so its log outlasts the exit snapshot", async () => {
    const cluster = await withUnwrittenEntry({ snapshotOnExit: true });
    const { c } = cluster.servers;
    await cluster.propose("c", "z");
    const { appliedIndex } = c.status;
    const stopping = c.raft.stop();
    c.log.gate.release();
    await cluster.finish(stopping);
    await c.crash().start();
    expect(c.status).toMatchObject({ snapshotIndex: appliedIndex, firstIndex: 1, lastIndex: appliedIndex });
  });

  test("takes no snapshot ahead of a term that is not yet synced", async () => {
    const cluster = await holdingX(..."abcde");
    const { a, e } = cluster.servers;
    e.log.gate.hold();
    a.crash();
    await cluster.elect("b");
    await cluster.propose("b", "y");
    const index = e.raft.requestSnapshot();
    await cluster.run(20);
    expect([e.applied, e.status.snapshotIndex]).toEqual([["x", "y"], 0]);
    e.log.gate.release();
    await cluster.run(20);
    expect(e.status.snapshotIndex).toBe(index);
  });
});

test.each(["a", "b"])("a slow disk on %s delays no write, wherever it is proposed", async (slow) => {
  const cluster = await holdingX("a", "b", "c");
  cluster.servers[slow].log.gate.hold();
  for (const name of "abcabc") await cluster.propose(name, name);
  expect(cluster.applied()).toEqual(each("abc", ..."xabcabc"));
});

/** Keeps writing, while each write to these disks takes `syncMs`. */
async function writeSlowly(cluster: Cluster, names: string, syncMs: number, rounds: number) {
  const gates = [...names].map((name) => cluster.servers[name].log.gate);
  for (const gate of gates) gate.hold();
  for (let round = 0; round < rounds; round++) {
    await cluster.propose("c", "w");
    await cluster.run(syncMs);
    for (const gate of gates) gate.step();
  }
}

test("a leader whose disk stays slow hands over", async () => {
  const cluster = await holdingX("a", "b", "c");
  await writeSlowly(cluster, "a", 400, 3);
  expect(cluster.leaders()).toEqual(["a"]);
  await writeSlowly(cluster, "a", 400, 6);
  expect(cluster.leaders()).toEqual(["b"]);
});

test("it stays if every disk is slow", async () => {
  const cluster = await holdingX("a", "b", "c");
  await writeSlowly(cluster, "abc", 400, 20);
  expect([cluster.leaders(), cluster.servers.a.status.term]).toEqual([["a"], 1]);
});

test.each(["a", "b"])(
  "when the disk of %s hangs, it says so and is not counted, until the disk is back",
  async (name) => {
    const cluster = await holdingX("a", "b", "c");
    const hung = cluster.servers[name];
    const reports = () => {
      const { peers } = cluster.servers[cluster.leaders()[0]].status;
      return [hung.status.diskHangs, hung.status.serving, peers.find(({ id }) => id === hung.status.id).synced];
    };
    hung.log.gate.hold();
    await cluster.propose("c", "y");
    await cluster.run(9000);
    expect(reports()).toEqual([true, false, false]);
    hung.log.gate.release();
    await cluster.run(200);
    expect(reports()).toEqual([false, true, true]);
  },
);

test("a follower that hears heartbeats and gets no entries says that it does not serve", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, c } = cluster.servers;
  const reports = () => [c.status.serving, a.status.peers.find(({ id }) => id === 3).synced];
  cluster.network.drop(({ to, lane }) => to === "c" && lane === "bulk");
  await cluster.propose("a", "y");
  await cluster.run(6000);
  expect([c.status.leaderId, ...reports()]).toEqual([1, false, false]);
  await cluster.heal().run(300);
  expect(reports()).toEqual([true, true]);
});
