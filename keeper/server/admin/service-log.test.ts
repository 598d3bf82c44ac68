import { afterEach, expect, test, vi } from "vitest";
import { ServiceLog } from "./service-log.js";

const members = [1, 2, 3].map((id) => ({ id, voter: true }));
const leaderless = { id: 1, role: "follower", members, serving: false, recovering: false };
const serving = { ...leaderless, serving: true, leaderId: 2 };

function start(startupTimeoutMs) {
  vi.useFakeTimers();
  const lines = [];
  const after = (delayMs, action) => {
    const timer = setTimeout(action, delayMs);
    return { cancel: () => clearTimeout(timer) };
  };
  const write = (line) => lines.push(line);
  const log = new ServiceLog({ after }, { info: write, warn: write }, startupTimeoutMs);
  return (status, durationMs) => {
    log.onStatus(status);
    vi.advanceTimersByTime(durationMs);
    return lines.splice(0);
  };
}

afterEach(() => vi.useRealTimers());

test("an election goes unmentioned; an outage is reported once, with its cause, and so is its end", () => {
  const linesAfter = start(180_000);
  expect(linesAfter(serving, 200_000)).toEqual(["Serving, as follower"]);
  expect([...linesAfter(leaderless, 2000), ...linesAfter(serving, 60_000)]).toEqual([]);
  expect(linesAfter(leaderless, 60_000)).toEqual([expect.stringMatching(/^Not serving: no leader.*servers 1, 2, 3/)]);
  expect(linesAfter(serving, 0)).toEqual(["Serving, as follower"]);
  expect(linesAfter({ ...leaderless, members: [] }, 60_000)).toEqual([expect.stringMatching(/not a member/)]);
});

test("a server that is not serving at startup_timeout says why", () => {
  expect(start(1000)({ ...leaderless, recovering: true }, 1000)).toEqual([
    "Not serving yet, 1000 ms after the start: a force recovery is under way",
  ]);
});
