import { getHeapStatistics } from "node:v8";
import { expect, onTestFinished, test, vi } from "vitest";
import { UNLIMITED } from "./allowances.js";
import * as collector from "./collector.js";
import { watchMemory } from "./memory-watch.js";

const MIB = 2 ** 20;

function watch(reservedBytes, softLimitBytes, heldBytes = 0) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const state = {
    compact() {},
    heapBytes: () => ({ watches: 0, acls: 0, sessions: 0 }),
    memory: () => ({ heldBytes, reusableBytes: 0, reservedBytes, untouchedBytes: 0, releasedBytes: 0 }),
  };
  const replica = { state, budgets: { bufferBytes: 0 }, shortOfMemory: false, allowances: UNLIMITED };
  onTestFinished(watchMemory(replica, () => softLimitBytes, { warn() {}, info() {} }));
  onTestFinished(() => void vi.useRealTimers());
  return replica;
}

test("a server whose tree does not grow forces no collection", () => {
  const collections = ["collectGarbage", "collectYoungGarbage"].map((name) => vi.spyOn(collector, name));
  onTestFinished(() => void vi.restoreAllMocks());
  const countAfterGarbage = () => {
    for (let count = 0; count < 6; count++) kept.push(Buffer.allocUnsafeSlow(MIB));
    vi.advanceTimersToNextTimer();
    return collections.flatMap(({ mock }) => mock.calls).length;
  };
  const kept = [];
  watch(0, 2 ** 40);
  expect(countAfterGarbage()).toBe(0);
  watch(0, 2 ** 40, 16 * MIB);
  expect(countAfterGarbage()).toBeGreaterThan(0);
});

test("while the tree grows, dead buffers are freed at the next check, long before the runtime would look for them", () => {
  watch(0, 2 ** 40, 16 * MIB);
  const before = getHeapStatistics().external_memory;
  for (let round = 0; round < 4; round++) {
    for (let count = 0; count < 6; count++) Buffer.allocUnsafeSlow(MIB);
    vi.advanceTimersToNextTimer();
    expect(getHeapStatistics().external_memory).toBeLessThan(before + 2 * MIB);
  }
});

test.each([
  [0, false],
  [2 ** 40, true],
])("room that is reserved for changes counts against the soft limit: %i bytes", (reservedBytes, isShort) => {
  expect(watch(reservedBytes, 2 ** 40).shortOfMemory).toBe(isShort);
});
