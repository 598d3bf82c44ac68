import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Metrics } from "../metrics.js";
import { Traffic } from "./traffic.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function started() {
  const metrics = new Metrics();
  const traffic = new Traffic(metrics);
  const secondOf = (durationsMs: number[]) => {
    for (const durationMs of durationsMs) metrics.onRequest("write", durationMs);
    vi.advanceTimersByTime(1000);
    return traffic.points.at(-1)!.writes;
  };
  return { traffic, secondOf };
}

test("the p99 of a second never exceeds the longest request of that second", () => {
  const { secondOf } = started();
  const anyDuration = fc.integer({ min: -40, max: 55 }).map((power) => 10 ** (power / 10));
  const property = fc.property(fc.array(anyDuration, { minLength: 1 }), (durationsMs) => {
    expect(secondOf(durationsMs).p99Ms).toBeLessThanOrEqual(Math.max(...durationsMs));
  });
  fc.assert(property, { seed: 1 });
});

test("the p99 is near the truth, leaves out a rare outlier, and has no ceiling", () => {
  const { secondOf } = started();
  expect(secondOf(Array(200).fill(260))).toEqual({ perSecond: 200, p99Ms: expect.closeTo(260, 0) });
  expect(secondOf([...Array(999).fill(0.9), 5000]).p99Ms).toBeCloseTo(0.9, 0);
  expect(secondOf([90_000]).p99Ms).toBeGreaterThan(89_000);
  expect(secondOf([])).toEqual({ perSecond: 0, p99Ms: undefined });
});

test("two minutes are kept", () => {
  const { points } = started().traffic;
  vi.advanceTimersByTime(600_000);
  expect(points.at(-1)!.atMs - points[0].atMs).toBe(120_000);
});
