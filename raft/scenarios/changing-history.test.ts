import { describe, expect, test } from "vitest";
import { encodeSeedHeader, SEED_INDEX } from "../offline.js";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";
import type { Server } from "../testing/server.js";

test("a snapshot that is being stored when a force recovery begins does not undo later writes", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  c.crash();
  await cluster.propose("a", "p", "q", "r", "s");
  await cluster.snapshot("a");
  c.snapshots.gate.hold();
  await c.start();
  await cluster.run(500);
  a.crash();
  b.crash();
  const recovery = c.editConfig(listOf("c")).raft.forceRecovery();
  await cluster.settle();
  c.snapshots.gate.release();
  await cluster.finish(recovery);
  await cluster.run(100);
  await cluster.propose("c", "y");
  const acknowledged = c.applied;
  expect(acknowledged).toContain("y");
  await c.crash().start();
  await cluster.settle();
  expect(c.applied).toEqual(acknowledged);
});

describe("a snapshot of an unused cluster, which is being stored when its server", () => {
  const giveSeed = (server: Server) =>
    server.snapshots.put(SEED_INDEX, [encodeSeedHeader(Buffer.from("a seed")), Buffer.from("old")]);

  /** a and b found a cluster, and c's disk holds up a's snapshot. Then a is lost. */
  async function interruptTransfer(cluster: Cluster) {
    const { a, b, c } = cluster.servers;
    b.settings = { ...b.settings, startAsFollower: true };
    await cluster.start("a", "b");
    await cluster.settle();
    await cluster.snapshot("a");
    c.snapshots.gate.hold();
    await c.start();
    await cluster.run(500);
    a.crash();
  }

  async function logOfCAfterWriteAndRestart(cluster: Cluster) {
    const { c } = cluster.servers;
    await cluster.settle();
    c.snapshots.gate.release();
    await cluster.settle();
    await cluster.propose(cluster.leaders()[0], "y");
    expect(c.applied).toContain("y");
    await c.crash().start();
    return c.log.entries.map(({ payload }) => String(payload));
  }

  test("would found another, undoes no write of that one", async () => {
    const cluster = Cluster.of("a", "b", "c");
    await interruptTransfer(cluster);
    expect(await logOfCAfterWriteAndRestart(cluster)).toContain("y\n");
  });

  test("would take its seed into another, undoes no write of that one", async () => {
    const cluster = Cluster.of("a", "b", "c");
    const { a, b, c } = cluster.servers;
    for (const server of [a, b, c]) giveSeed(server);
    c.settings = { ...c.settings, startAsFollower: true };
    await interruptTransfer(cluster);
    for (const server of [a, b]) giveSeed(server.wipe());
    await cluster.start("a", "b");
    expect(await logOfCAfterWriteAndRestart(cluster)).toContain("y\n");
  });
});

test("a server that joins a finished force recovery forwards nothing from its old state", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { a, b, c } = cluster.servers;
  b.crash();
  await cluster.isolate("c").finish(a.raft.forceRecovery());
  await cluster.start("b");
  await cluster.until(() => a.status.serving);
  c.snapshots.gate.hold();
  await cluster.heal().until(() => c.status.leaderId === a.status.id);
  await cluster.propose("c", "of the old epoch");
  c.snapshots.gate.release();
  await cluster.settle();
  await cluster.propose("c", "y");
  expect(cluster.applied()).toEqual(each("abc", "x", "y"));
});

describe("a server with data that returns after two empty ones have founded a cluster", () => {
  async function foundedWithoutA() {
    const cluster = await holdingX("a");
    cluster.servers.a.crash();
    for (const name of ["b", "c"]) await cluster.add(name, listOf("a", "b", "c")).start();
    return cluster.elect("b");
  }

  test.each(["before", "after"])("takes them over if they are unused, with its file edited %s", async (when) => {
    const cluster = await foundedWithoutA();
    if (when === "before") cluster.editConfigs("a", "b", "c");
    await cluster.start("a");
    await cluster.settle();
    expect(cluster.leaders()).toEqual(["a"]);
    await cluster.editConfigs("a", "b", "c").settle();
    await cluster.propose("c", "y");
    expect([cluster.applied(), cluster.servers.a.members]).toEqual([each("abc", "x", "y"), "a b c"]);
  });

  test("keeps its data if they are in use, and every server says what to do", async () => {
    const cluster = await foundedWithoutA();
    await cluster.propose("b", "other");
    await cluster.editConfigs("a", "b", "c").start("a");
    await cluster.settle();
    expect(cluster.applied()).toEqual({ a: ["x"], ...each("bc", "other") });
    for (const { lines } of Object.values(cluster.servers)) {
      expect(lines).toContainEqual(expect.stringMatching(/^Ignoring server .* empty its log and snapshot folders$/));
    }
  });

  test("is sent no note about the state that they have given up", async () => {
    const cluster = await foundedWithoutA();
    await cluster.start("a");
    await cluster.settle();
    const answers: string[] = [];
    cluster.servers.c.raft.confirm(Buffer.from("a digest"), (echo) => answers.push(echo.toString()));
    await cluster.editConfigs("a", "b", "c").settle();
    expect(answers).toEqual([""]);
  });
});
