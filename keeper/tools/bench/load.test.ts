import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { op } from "../../client/index.js";
import { runLoad } from "./load.js";

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] });
  let state = 1;
  vi.spyOn(Math, "random").mockImplementation(() => (state = (state * 48271) % 2147483647) / 2147483647);
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** Runs on servers that answer after 1 ms, and not before `stallMs` from the start. */
async function measure(plan, stallMs = 0) {
  const stallsUntil = performance.now() + stallMs;
  const client = { submit: (_, onReply) => setTimeout(() => onReply(0), Math.max(1, stallsUntil - performance.now())) };
  const source = () => op.getData("/a");
  const result = runLoad([client, client], [source, source], plan);
  await vi.runAllTimersAsync();
  return result;
}

test("without a rate, each reply releases a request", async () => {
  expect(await measure({ depth: 2, seconds: 0.1 })).toMatchObject({ perSecond: 4000, latencyMs: { max: 1 } });
});

test("a rate holds however fast the server is", async () => {
  const { perSecond, latencyMs } = await measure({ depth: 8, rate: 100, seconds: 4 });
  expect(Math.abs(perSecond - 100)).toBeLessThan(15);
  expect(latencyMs.max).toBe(1);
});

test("with a rate, a stall shows in every request that it holds up", async () => {
  const plan = { depth: 1, seconds: 0.5 };
  expect((await measure({ ...plan, rate: 400 }, 200)).latencyMs.p90).toBeGreaterThan(100);
  expect((await measure(plan, 200)).latencyMs.p99).toBe(1);
});

test("an interruption does not wait for the next arrival", async () => {
  const interruption = new AbortController();
  setTimeout(() => interruption.abort(), 100);
  expect((await measure({ depth: 1, rate: 0.001, signal: interruption.signal })).seconds).toBeLessThan(1);
});
