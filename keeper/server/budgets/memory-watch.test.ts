import { getHeapStatistics } from "node:v8";
import { expect, onTestFinished, test, vi } from "vitest";
import { UNLIMITED } from "./allowances.js";
import { watchMemory } from "./memory-watch.js";

const MIB = 2 ** 20;

function watch(reservedBytes, softLimitBytes) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const state = {
    compact() {},
    heapBytes: () => ({ watches: 0, acls: 0, sessions: 0 }),
    memory: () => ({ heldBytes: 0, reusableBytes: 0, reservedBytes, untouchedBytes: 0, releasedBytes: 0 }),
  };
  const replica = { state, budgets: { bufferBytes: 0 }, shortOfMemory: false, allowances: UNLIMITED };
  onTestFinished(watchMemory(replica, () => softLimitBytes, { warn() {}, info() {} }));
  onTestFinished(() => void vi.useRealTimers());
  return replica;
}

test("dead buffers are freed at the next check, long before the runtime would look for them", () => {
  watch(0, 2 ** 40);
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
