import { describe, expect, test } from "vitest";
import { Cluster, each, holdingX } from "../testing/cluster.js";

const WORDS = Array.from({ length: 12 }, (_, at) => `word-${at}`);

/** c is down, and needs a snapshot of several chunks. */
async function leftBehind() {
  const cluster = await Cluster.of("a", "b", "c").with({ maxAppendBytes: 32 }).ledBy("a");
  cluster.servers.c.crash();
  await cluster.propose("a", ...WORDS);
  return cluster.snapshot("a");
}

describe("snapshot transfer", () => {
  test("goes on from where it was when chunks and answers are lost", async () => {
    const cluster = await leftBehind();
    let count = 0;
    cluster.network.drop(({ kind }) => kind.startsWith("snapshot") && ++count % 7 === 0);
    await cluster.start("c");
    await cluster.propose("a", "later");
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", ...WORDS, "later"));
    expect(count).toBeGreaterThan(14);
    expect(cluster.servers.a.lines.filter((line) => line.startsWith("Sending"))).toHaveLength(1);
  });

  test("changes nothing until the file is durable, and starts again after a crash", async () => {
    const cluster = await leftBehind();
    const { c } = cluster.servers;
    c.snapshots.gate.hold();
    await c.start();
    await cluster.settle();
    expect([c.applied, c.status.serving]).toEqual([[], false]);
    await c.crash().start();
    await cluster.settle();
    expect([c.applied, c.status.serving]).toEqual([WORDS, true]);
  });

  test("is not sent again to a follower that takes long over it", async () => {
    const cluster = await leftBehind();
    const { a, c } = cluster.servers;
    c.snapshots.gate.hold();
    await c.start();
    await cluster.settle();
    c.snapshots.gate.release();
    await cluster.run(500);
    expect(c.applied).toEqual(WORDS);
    expect(a.lines.filter((line) => line.startsWith("Sending"))).toHaveLength(1);
  });

  test("survives a crash between storing the file and clearing the log", async () => {
    const cluster = await leftBehind();
    const { c } = cluster.servers;
    const { folder } = c.log.hard;
    c.log.gate.hold();
    await c.start();
    await cluster.until(() => c.applied.length > 0);
    await c.crash().start();
    expect([c.applied, c.log.entries, c.log.hard.folder]).toEqual([WORDS, [], folder]);
  });

  test("is finished by the next leader", async () => {
    const cluster = await leftBehind();
    await cluster.snapshot("b");
    cluster.network.drop((message) => message.kind === "snapshotChunk" && message.from === "a" && message.offset > 64);
    await cluster.start("c");
    await cluster.run(500);
    cluster.servers.a.crash();
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("bc", ...WORDS));
  });

  test("replaces a file that has been damaged on the leader", async () => {
    const cluster = await leftBehind();
    const { a, c } = cluster.servers;
    const index = a.status.snapshotIndex;
    a.snapshots.damage(index);
    await c.start();
    await cluster.settle();
    expect([c.applied, a.snapshots.setAsideIndexes]).toEqual([WORDS, [index]]);
  });
});

describe("trimming", () => {
  test("keeps the reserved requests and the newest snapshots", async () => {
    const cluster = await Cluster.of("a").with({ snapshotDistance: 3, reservedLogItems: 2 }).ledBy("a");
    const { a } = cluster.servers;
    await cluster.propose("a", ...WORDS);
    expect(a.snapshots.files.size).toBe(2);
    expect(a.log.entries[0].index).toBe(a.status.snapshotIndex - 1);
    await a.crash().start();
    await cluster.run(100);
    expect(a.applied).toEqual(WORDS);
  });

  test("spares what a responding follower still needs", async () => {
    const cluster = await Cluster.of("a", "b", "c").with({ snapshotDistance: 3 }).ledBy("a");
    const { a, c } = cluster.servers;
    c.log.gate.hold();
    await cluster.propose("a", ...WORDS);
    expect(a.log.entries[0].index).toBeLessThanOrEqual(c.log.entries.at(-1)!.index + 1);
    c.log.gate.release();
    await cluster.run(500);
    expect(a.log.entries.length).toBeLessThanOrEqual(3);
  });
});

test("a follower catches up from entries that are only on the leader's disk", async () => {
  const cluster = await Cluster.of("a", "b", "c").with({ maxAppendBytes: 32 }).ledBy("a");
  const { a, b, c } = cluster.servers;
  c.crash();
  await cluster.propose("a", ...WORDS);
  b.crash();
  await a.crash().start();
  const isLost = cluster.network.drop(({ lane }) => lane === "bulk" && isLost.caught.length === 0);
  await c.start();
  await cluster.settle();
  expect(isLost.caught).toHaveLength(1);
  expect(cluster.applied()).toEqual(each("ac", ...WORDS));
});

describe("a failed write", () => {
  test.each(["a", "b"])("stops server %s unacknowledged, and it starts again without repair", async (name) => {
    const cluster = await Cluster.of("a", "b", "c").ledBy("a");
    const server = cluster.servers[name];
    server.log.gate.failure = new Error("the disk is full");
    await cluster.isolate("c").propose("a", "x");
    expect(server.fatal?.message).toBe("the disk is full");
    expect(Object.values(cluster.servers).flatMap(({ applied }) => applied)).toEqual([]);
    server.log.gate.failure = undefined;
    await server.start();
    await cluster.settle();
    expect(cluster.applied()).toEqual({ ...each("ab", "x"), c: [] });
  });

  test("of a snapshot is reported, keeps the log, and stops nothing", async () => {
    const cluster = await Cluster.of("a").with({ snapshotDistance: 6 }).ledBy("a");
    const { a } = cluster.servers;
    a.snapshots.gate.failure = new Error("the disk is full");
    await cluster.propose("a", ...WORDS);
    expect(a.status).toMatchObject({ snapshotFailure: "the disk is full", firstIndex: 1, serving: true });
    a.snapshots.gate.failure = undefined;
    await cluster.until(() => a.status.snapshotIndex > 0);
    expect(a.status.snapshotFailure).toBeUndefined();
  });
});

test("an idle cluster writes nothing, even for quorum reads", async () => {
  const cluster = await holdingX("a", "b", "c");
  const servers = Object.values(cluster.servers);
  const written = () => servers.map(({ log, snapshots }) => log.writes.length + snapshots.files.size);
  const before = written();
  const reads = servers.map((server) => server.read());
  await cluster.run(20_000);
  expect(reads).toEqual(servers.map(() => ({ seen: ["x"] })));
  expect(written()).toEqual(before);
});

test("a clean stop takes a snapshot, from which the next start goes on", async () => {
  const cluster = await Cluster.of("a").with({ snapshotOnExit: true }).ledBy("a");
  const { a } = cluster.servers;
  await cluster.propose("a", "x");
  await cluster.finish(a.raft.stop());
  await a.start();
  expect(a.applied).toEqual(["x"]);
});
