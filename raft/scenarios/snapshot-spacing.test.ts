import { expect, test } from "vitest";
import { Cluster } from "../testing/cluster.js";

test("by default a snapshot waits for its own weight in log, or in a lull for a tenth of that", async () => {
  const cluster = await Cluster.of("a").ledBy("a");
  const { a } = cluster.servers;
  const isSnapshottedWithin = async (waitMs, bytes, requests = 200_000) => {
    if (bytes > 0) a.raft.propose(Buffer.from(`${"x".repeat(bytes)}\n`), requests);
    await cluster.run(waitMs);
    return a.status.snapshotIndex === a.status.appliedIndex;
  };
  expect(await isSnapshottedWithin(10_000, 100_000, 1)).toBe(false);
  expect(await isSnapshottedWithin(100, 1)).toBe(true);
  expect(await isSnapshottedWithin(10_000, 5000)).toBe(false);
  expect(await isSnapshottedWithin(2000, 10_000)).toBe(false);
  expect(await isSnapshottedWithin(2000, 0)).toBe(true);
  expect(await isSnapshottedWithin(100, 200_000)).toBe(true);
});
