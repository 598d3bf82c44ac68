import { expect, test } from "vitest";
import { op } from "../../../client/index.js";
import { Permission } from "../../../protocol/codes.js";
import { Writer } from "../../../protocol/writer.js";
import { Handling } from "../../sessions/request.js";
import { Rig } from "../../testing/rig.js";
import { completeQuery, mergeTraffic, reportTraffic } from "./top.js";
import { IDLE_MS, TrafficMeter } from "./traffic-meter.js";
import { MAX_ROWS, TrafficWindow } from "./traffic-window.js";

function seeded(seed = 1) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

function count(window, session, operation, handling = Handling.Write, replyBytes = 0) {
  const writer = new Writer();
  operation.write(writer);
  const request = { opcode: operation.opcode, handling, bytes: writer.bytes, start: 0, end: writer.length };
  window.count({ session: { id: BigInt(session) }, socket: { remote: "127.0.0.1:1" } }, request, 0, replyBytes);
}

const writesByPath = (rows) => Object.fromEntries([...rows].map(({ path, writes }) => [path, writes]));

test("a request counts once for each subtree that it touches", () => {
  const window = new TrafficWindow(seeded());
  count(window, 1, op.multi([op.create("/a/b/1"), op.create("/a/b/2"), op.delete("/c")]));
  count(window, 1, op.setData("/", ""));
  count(window, 1, op.setData(`/a/${"x".repeat(300)}/y`, ""));
  count(window, 1, op.setData("no slash", ""));
  count(window, 1, op.auth("digest", "/alice:secret"));
  count(window, 1, op.raw(op.multi([]).opcode, Buffer.of(1, 2)));
  expect(writesByPath(window.subtrees.rows.values())).toEqual({
    "/": 1,
    "/a": 2,
    "/a/b": 1,
    "/a/b/1": 1,
    "/a/b/2": 1,
    "/c": 1,
  });
  expect(window.total.writes).toBe(6);
});

test("among endless sessions and paths, the busy ones are found in bounded memory and measured within a tenth", () => {
  const window = new TrafficWindow(seeded());
  let mostRows = 0;
  for (let round = 0; round < 20_000; round++) {
    count(window, 1, op.setData("/hot", ""));
    count(window, 2, op.getData("/read"), Handling.Read, 100);
    for (const other of [0, 1]) count(window, 10 + 2 * round + other, op.create(`/cold-${round}-${other}/x`));
    if (round % 5000 === 4999) count(window, 3, op.getData("/large"), Handling.Read, 1e6);
    mostRows = Math.max(mostRows, window.subtrees.rows.size, window.sessions.rows.size);
  }
  expect(mostRows).toBe(MAX_ROWS);
  expect(window.total).toMatchObject({ writes: 60_000, reads: 20_004 });
  const { subtrees, sessions } = window;
  const estimates = [subtrees.rows.get("/hot").writes, sessions.rows.get(1n).writes, subtrees.rows.get("/read").reads];
  for (const estimate of estimates) expect(Math.abs(estimate - 20_000)).toBeLessThan(2000);
  expect(sessions.rows.get(3n).reads).toBe(4);
});

test("servers' rates add up, a path that only repeats its child is left out, and a silent server is named", () => {
  const counts = (writes) => ({ writes, reads: 0, bytes: 10 * writes });
  const report = (windowMs, id, subtrees) => ({
    windowMs,
    total: counts(8),
    sessions: [{ id, address: "a:1", ...counts(8) }],
    subtrees: Object.entries(subtrees).map(([path, writes]) => ({ path, ...counts(writes) })),
  });
  const reports = new Map([
    [1, report(2000, "0x1", { "/a": 8, "/a/b": 8, "/a/b/c": 8 })],
    [2, report(1000, "0x2", { "/a": 8, "/a/b": 8, "/a/b/d": 8 })],
    [3, undefined],
  ]);
  const top = mergeTraffic(reports, completeQuery({ by: "writes", limit: 2 }));
  expect(top).toMatchObject({ windowMs: 2000, missing: [3], total: counts(12) });
  expect(top.sessions).toMatchObject([
    { id: "0x2", serverId: 2, writes: 8 },
    { id: "0x1", serverId: 1, writes: 4 },
  ]);
  expect(writesByPath(top.subtrees)).toEqual({ "/a/b": 12, "/a/b/d": 8 });
  expect(mergeTraffic(reports, completeQuery({ by: "reads" }))).toMatchObject({ sessions: [], subtrees: [] });
});

test.each([{ by: "x" }, { limit: 0 }, { limit: 101 }, { limit: "5" }, { depth: 9 }, { depth: 1.5 }, { depth: null }])(
  "the query %j is refused",
  (query) => expect(() => completeQuery(query)).toThrow(`${Object.keys(query)[0]} must be`),
);

function meteredRig() {
  const rig = new Rig();
  const client = rig.connect();
  const send = (operation) => {
    client.send([operation.opcode, (body) => operation.write(body)]);
    rig.settle();
  };
  return { rig, send, meter: new TrafficMeter(rig.replica.metrics, { ...rig.replica.runtime, random: seeded() }) };
}

test("nothing is counted unless somebody looks, and readings are at least a second long", async () => {
  const { rig, send, meter } = meteredRig();
  send(op.create("/before"));
  const first = Promise.all([meter.read(), meter.read()]);
  send(op.create("/first"));
  rig.pass(1000);
  const [one, same] = await first;
  expect([one.windowMs, writesByPath(one.window.subtrees.rows.values())]).toEqual([1000, { "/first": 1 }]);
  send(op.create("/second"));
  expect(same).toBe(one);
  expect(await meter.read()).toBe(one);
  rig.pass(3000);
  const next = await meter.read();
  expect([next.windowMs, writesByPath(next.window.subtrees.rows.values())]).toEqual([3000, { "/second": 1 }]);
  rig.pass(IDLE_MS);
  expect(rig.replica.metrics.observeReply).toBeUndefined();
});

test("no name is shown that a client with no identity could not find and read", async () => {
  const { rig, send, meter } = meteredRig();
  const reading = meter.read();
  const writeOnly = { acl: [{ perms: Permission.All & ~Permission.Read, scheme: "world", id: "anyone" }] };
  for (const path of ["/open", "/open/x", "/open/x/too-deep"]) send(op.create(path));
  send(op.create("/open/secret", "", writeOnly));
  send(op.create("/closed", "", writeOnly));
  send(op.create("/closed/open-itself"));
  send(op.create("/removed", "", writeOnly));
  send(op.create("/removed/secret"));
  send(op.removeRecursive("/removed", 10));
  rig.pass(1000);
  const query = completeQuery({ depth: 2 });
  const { subtrees, total } = reportTraffic(await reading, query, rig.replica.state);
  expect(writesByPath(subtrees)).toEqual({ "/open": 4, "/open/x": 2, "/removed": 3 });
  expect(total.writes).toBe(9);
  expect(reportTraffic(await reading, query, undefined).subtrees).toEqual([]);
});
