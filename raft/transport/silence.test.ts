import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { mutualPair, pairThroughProxy } from "./testing/proxy.js";
import { until } from "./testing/servers.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] }));
afterEach(() => void vi.useRealTimers());

/** One second for the transport, and enough real time for what it writes to arrive. */
async function passSecond(): Promise<void> {
  vi.advanceTimersByTime(1000);
  for (let turn = 0; turn < 5; turn++) await sleep(1);
}

test("an idle link stays up", async () => {
  const { a, b } = await pairThroughProxy();
  for (let second = 0; second < 20; second++) await passSecond();
  expect([a.events, b.events, b.received]).toEqual([["up 2"], ["up 1"], []]);
});

test("a link of 2 KB/s stays up while messages take a minute on both lanes", async () => {
  const { a, b, proxy } = await pairThroughProxy();
  proxy.freeze();
  const message = Buffer.alloc(120_000, "slow");
  for (const lane of ["control", "bulk"] as const) a.transport.send(2, lane, message);
  let seconds = 0;
  for (; b.received.length < 2 && seconds < 200; seconds++) {
    proxy.trickle(2000);
    await passSecond();
  }
  expect(seconds).toBeGreaterThanOrEqual(60);
  expect([a.events, b.events]).toEqual([["up 2"], ["up 1"]]);
  expect(b.received.map((received) => received.message.equals(message))).toEqual([true, true]);
});

test("a sender whose sockets are full on both lanes still hears its peer, and is still heard", async () => {
  const { a, b, proxy } = await mutualPair();
  await passSecond();
  a.events.length = b.events.length = 0;
  const resume = proxy.stallAnswers();
  for (const lane of ["control", "bulk"] as const) a.transport.send(2, lane, Buffer.alloc(10 << 20));
  for (let second = 0; second < 20; second++) await passSecond();
  expect([a.events, b.events]).toEqual([[], []]);
  resume();
  // Not `vi.waitFor`, which moves the fake clock on, so that a slow machine would look like a dead link.
  while (b.received.length < 2) await sleep(5);
  expect(b.received.length).toBe(2);
});

test("a dead link is given up at both ends within 6 s, even with a message under way", async () => {
  const { a, b, proxy } = await pairThroughProxy();
  proxy.freeze();
  a.transport.send(2, "bulk", Buffer.alloc(10 << 20));
  for (let second = 0; second < 6; second++) await passSecond();
  expect([a.events[1], b.events[1]]).toEqual(["down 2", "down 1"]);
});

test.each(["control", "bulk"] as const)("a link whose %s lane alone is dead is opened anew", async (lane) => {
  const { a, proxy } = await pairThroughProxy();
  proxy.freeze(lane);
  for (let second = 0; second < 7; second++) await passSecond();
  await until(() => expect(a.events).toEqual(["up 2", "down 2", "up 2"]));
});
