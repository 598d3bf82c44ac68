import { describe, expect, test } from "vitest";
import { each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";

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
