import { expect, test } from "vitest";
import { startKeeper } from "../support/index.js";
import { catchUpSlowly } from "../support/slow-catch-up.js";

test("a follower on a link of 1 MB/s gets a write of 10 MB that it missed, once and on one connection", async () => {
  const cluster = await startKeeper({ size: 3, start: false });
  const valueBytes = 10_000_000;
  const { carriedBytes, lostConnections } = await catchUpSlowly(cluster, { valueBytes, bytesPerSecond: 1_000_000 });
  expect(lostConnections).toBe(0);
  expect(carriedBytes).toBeGreaterThan(valueBytes);
  expect(carriedBytes).toBeLessThan(1.05 * valueBytes);
});
