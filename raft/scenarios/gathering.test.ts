/** When a leader's next entry waits for servers that have said that they will propose again, and when it does not. */
import { expect, test } from "vitest";
import { holdingX } from "../testing/cluster.js";

/** Each of these servers proposes again once it has applied its last word. Returns the requests in each entry. */
async function writeInLoops(cluster, names, durationMs, { hasRegulars = true, requests = 1 } = {}) {
  const { log } = cluster.servers.a;
  const [before, endMs] = [log.entries.length, cluster.nowMs + durationMs];
  const last = {};
  const idle = () => [...names].filter((name) => !last[name] || cluster.servers[name].applied.includes(last[name]));
  while (cluster.nowMs < endMs) {
    for (const name of idle()) {
      last[name] = `${name}${cluster.nowMs}`;
      cluster.servers[name].raft.propose(Buffer.from(`${last[name]}\n`), requests, hasRegulars);
    }
    await cluster.until(() => idle().length > 0);
  }
  await cluster.until(() => idle().length === names.length);
  return log.entries.slice(before).map((entry) => entry.requests);
}

const steady = (entries) => new Set(entries.slice(entries.length / 2, -2));

test("the regulars of all servers come to share each entry", async () => {
  expect(steady(await writeInLoops(await holdingX(..."abc"), "abc", 200))).toEqual(new Set([3]));
});

test.each([
  ["writers that are no regulars", { hasRegulars: false }],
  ["regulars while enough requests are at hand", { requests: 64 }],
])("no entry waits for %s", async (_, options) => {
  const entries = await writeInLoops(await holdingX(..."abc"), "abc", 200, options);
  // A commit takes 2 ms here.
  expect(entries.length).toBeGreaterThanOrEqual(100);
});

test("a distant server's regulars do not set the pace of the leader's", async () => {
  const cluster = await holdingX(..."abc");
  cluster.network.extraLatencyMs.c = 2;
  await writeInLoops(cluster, "ac", 200);
  expect(cluster.servers.a.applied.filter((word) => word.startsWith("a")).length).toBeGreaterThanOrEqual(95);
});

test("a regular that stays away holds up one entry, for two commit times", async () => {
  const cluster = await holdingX(..."abc");
  const { a } = cluster.servers;
  await writeInLoops(cluster, "b", 200);
  const tookMs = [];
  for (const word of "yz") {
    const startedAtMs = cluster.nowMs;
    a.raft.propose(Buffer.from(`${word}\n`), 1);
    await cluster.until(() => a.applied.includes(word));
    tookMs.push(cluster.nowMs - startedAtMs);
  }
  expect(tookMs).toEqual([6, 2]);
});

test("one that has long been away holds up none", async () => {
  const cluster = await holdingX(..."abc");
  const { a } = cluster.servers;
  await writeInLoops(cluster, "b", 200);
  await cluster.run(50);
  a.raft.propose(Buffer.from("y\n"), 1);
  await cluster.run(2);
  expect(a.applied.at(-1)).toBe("y");
});
