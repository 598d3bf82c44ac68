import { expect, test } from "vitest";
import { each, holdingX } from "../testing/cluster.js";

/** Server `name` is in the middle of applying "y". */
async function midEntry(name: string) {
  const cluster = await holdingX("a", "b", "c");
  const server = cluster.servers[name];
  const before = server.status;
  server.leavesEntriesUnfinished = true;
  await cluster.propose("a", "y");
  return { cluster, server, before };
}

test("a leader in the middle of an entry keeps its term, and applies nothing behind that entry", async () => {
  const { cluster, server, before } = await midEntry("a");
  await cluster.propose("a", "z");
  await cluster.run(2000);
  expect(server.status).toMatchObject({ role: "leader", term: before.term, appliedIndex: before.appliedIndex });
  expect(cluster.applied()).toEqual({ ...each("a", "x"), ...each("bc", "x", "y", "z") });
  server.leavesEntriesUnfinished = false;
  expect((await cluster.run(20)).applied()).toEqual(each("abc", "x", "y", "z"));
});

test.each(["a", "b"])("a ReadIndex on %s is answered in the middle of an entry, and done after it", async (name) => {
  const { cluster, server } = await midEntry(name);
  const calls: string[] = [];
  server.raft.confirm(
    Buffer.from("note"),
    (answer) => calls.push(`done ${answer}`),
    (answer) => calls.push(`answered ${answer}`),
  );
  await cluster.run(50);
  expect(calls).toEqual(["answered note"]);
  server.leavesEntriesUnfinished = false;
  await cluster.run(20);
  expect(calls).toEqual(["answered note", "done note"]);
});

test("a snapshot waits for the end of the entry", async () => {
  const { cluster, server, before } = await midEntry("b");
  server.raft.requestSnapshot();
  await cluster.run(200);
  expect(server.status.snapshotIndex).toBe(0);
  server.leavesEntriesUnfinished = false;
  await cluster.run(200);
  expect(server.status.snapshotIndex).toBe(before.appliedIndex + 1);
});

test("a stop in the middle of an entry takes no snapshot", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { b } = cluster.servers;
  await cluster.with({ snapshotOnExit: true }).servers.b.crash().start();
  await cluster.until(() => b.applied.length === 1);
  b.leavesEntriesUnfinished = true;
  await cluster.propose("a", "y");
  await cluster.finish(b.raft.stop());
  expect(b.status.snapshotIndex).toBe(0);
});

test("a snapshot from the leader abandons the unfinished entry", async () => {
  const { cluster, server } = await midEntry("b");
  await cluster.isolate("b").propose("a", "z", "w");
  await cluster.run(1500);
  await cluster.snapshot("a");
  await cluster.heal().until(() => server.applied.includes("w"));
  server.leavesEntriesUnfinished = false;
  await cluster.propose("a", "v");
  expect(cluster.applied()).toEqual(each("abc", "x", "y", "z", "w", "v"));
});
