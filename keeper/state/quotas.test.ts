import fc from "fast-check";
import { expect, test } from "vitest";
import { op } from "../client/index.js";
import { CreateMode } from "../protocol/codes.js";
import { formatLimits, parseLimits } from "../protocol/quota.js";
import { Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import { createState, finish, WriteRule } from "./index.js";
import { bodyOf, chunksOf, imported, LOCAL, restore, Rig, storedNode } from "./testing/rig.js";

const mirror = (path) => `/zookeeper/quota${path}`;
const limitsOf = (path) => `${mirror(path)}/zookeeper_limits`;
const statsOf = (path) => `${mirror(path)}/zookeeper_stats`;
const quota = (path, limits) => [
  op.createIfNotExists(mirror(path)),
  op.create(limitsOf(path), limits),
  op.create(statsOf(path), "count=0,bytes=0"),
];
const stats = (client, path) => client.send(op.getData(statsOf(path))).data.toString();

function withQuota(limits, local = {}) {
  const rig = new Rig(createState({ ...LOCAL, ...local }, 1));
  const client = rig.connect();
  client.rules = WriteRule.EnforceQuota;
  client.send(op.create("/a", "12"));
  client.send(op.multi(quota("/a", limits)));
  return { rig, client };
}

test("the texts of ZooKeeper's releases are read, and nonsense sets no limit", () => {
  const text = "count=-1,bytes=4=;byteHardLimit=-1;countHardLimit=3";
  expect(parseLimits(text)).toEqual({ count: -1, bytes: 4, byteHardLimit: -1, countHardLimit: 3 });
  expect(formatLimits(parseLimits(text))).toBe(text);
  expect(parseLimits("count=5,bytes=-1")).toEqual({ ...parseLimits(""), count: 5 });
  expect(parseLimits("count=x,bytes,__proto__=1;;countHardLimit=1e3;byteHardLimit=-7")).toEqual(parseLimits(""));
});

test("any text gives limits that are whole numbers", () => {
  const pieces = fc.constantFrom(
    "count",
    "bytes",
    "byteHardLimit",
    "=",
    ",",
    ";",
    "-",
    "+",
    "1",
    "9".repeat(9),
    "e",
    " ",
  );
  const property = fc.property(fc.array(pieces, { maxLength: 12 }), (text) =>
    Object.values(parseLimits(text.join(""))).every((limit) => Number.isInteger(limit) && limit >= -1),
  );
  fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 300) });
});

test("the stats node shows the usage, and only its length changes, with no watch fired", () => {
  const { client } = withQuota("count=1");
  const before = client.send(op.getData(statsOf("/a"), { watch: true }));
  expect(before.data.toString()).toBe("count=1,bytes=2");
  client.send(op.create("/a/b", "x".repeat(10)));
  client.create("/ab");
  expect(stats(client, "/a")).toBe("count=2,bytes=12");
  expect(client.send(op.stat(statsOf("/a")))).toEqual({ ...before.stat, dataLength: 16 });
  expect(client.heard()).toEqual([]);
});

test("a hard limit refuses what would pass it, but no delete and no write of the same size", () => {
  const { client } = withQuota("count=1;countHardLimit=2;byteHardLimit=6");
  expect(client.attempt(op.create("/a/b", "12345"))).toBe("QuotaExceeded");
  expect(client.attempt(op.create("/a/b", "1234"))).toBe("Ok");
  expect(client.attempt(op.create("/a/b"))).toBe("NodeExists");
  expect(client.attempt(op.create("/a/c"))).toBe("QuotaExceeded");
  expect(client.attempt(op.setData("/a", "123"))).toBe("QuotaExceeded");
  client.send(op.setData(limitsOf("/a"), "byteHardLimit=1"));
  expect(["1", "21"].map((data) => client.attempt(op.setData("/a", data)))).toEqual(["QuotaExceeded", "Ok"]);
  expect(client.attempt(op.delete("/a/b"))).toBe("Ok");
  client.send(op.delete(limitsOf("/a")));
  expect(client.attempt(op.create("/a/c", "123"))).toBe("Ok");
});

test("a multi cannot overshoot, may use the room that it frees, and rolls its counts back", () => {
  const { client } = withQuota("countHardLimit=3");
  client.create("/a/1");
  expect(client.attempt(op.multi([op.setData("/a", "longer"), op.create("/a/2"), op.create("/a/3")]))).toBe(
    "Ok Ok QuotaExceeded",
  );
  expect(stats(client, "/a")).toBe("count=2,bytes=2");
  expect(client.attempt(op.multi([op.delete("/a/1"), op.create("/a/2"), op.create("/a/3")]))).toBe("Ok");
});

test("an excess is reported, and without the rule nothing is checked", () => {
  const reports = [];
  const { client } = withQuota("count=1,bytes=1;byteHardLimit=3", { onQuotaExcess: (one) => reports.push(one) });
  expect([client.attempt(op.create("/a/b", "1")), client.attempt(op.setData("/a/b", "12"))]).toEqual([
    "Ok",
    "QuotaExceeded",
  ]);
  client.rules = 0;
  client.send(op.create("/a/c", "12345"));
  expect(reports).toEqual([
    { path: "/a", measure: "count", total: 2, limit: 1, isHard: false },
    { path: "/a", measure: "bytes", total: 4, limit: 3, isHard: true },
  ]);
  expect(stats(client, "/a")).toBe("count=3,bytes=8");
});

test("only the nearest quota is checked, and one on the root or on /keeper counts nothing", () => {
  const { client } = withQuota("countHardLimit=1");
  client.send(op.multi([...quota("/a/b", "countHardLimit=2"), ...quota("/keeper", "")]));
  client.send(op.multi(quota("", "countHardLimit=0")));
  client.create("/a/b", "/a/b/c", "/elsewhere");
  expect([client.attempt(op.create("/a/b/d")), client.attempt(op.create("/a/c"))]).toEqual(
    Array(2).fill("QuotaExceeded"),
  );
  expect(["/a", "/a/b", "/keeper", ""].map((path) => stats(client, path))).toEqual([
    "count=3,bytes=2",
    "count=2,bytes=0",
    "count=0,bytes=0",
    "count=0,bytes=0",
  ]);
});

test("counting changes no digest, and a restored or imported tree has the right usage", () => {
  const [counted, uncounted] = [withQuota(""), withQuota("")];
  uncounted.client.rules = 0;
  for (const { client } of [counted, uncounted]) client.create("/a/b");
  expect(stats(counted.client, "/a")).toBe("count=2,bytes=2");
  expect(chunksOf(counted.rig.state)).toEqual(chunksOf(uncounted.rig.state));
  expect(stats(new Rig(restore(chunksOf(counted.rig.state))).connect(), "/a")).toBe("count=2,bytes=2");
  const paths = ["/a", "/zookeeper", mirror(""), mirror("/a"), limitsOf("/a"), statsOf("/a")];
  const state = imported(paths.map((path) => storedNode(path, { data: Buffer.from("count=9") })));
  expect(finish(state.listQuotas())).toEqual([
    { path: "/a", usage: { count: 1, bytes: 7 }, limit: { count: 9, bytes: -1 } },
  ]);
});

test("a large subtree is counted a slice at a time, and only once", () => {
  const { rig, client } = withQuota("countHardLimit=5000");
  client.send(op.multi(Array.from({ length: 2000 }, (_, at) => op.create(`/a/${at}`))));
  const state = restore(chunksOf(rig.state), { ...LOCAL, sliceWork: 100 });
  const [session] = state.sessions();
  const write = (operation) =>
    state.write(session, operation.opcode, new Reader(bodyOf(operation)), 0, new Writer(), WriteRule.EnforceQuota);
  const steps = write(op.create("/a/first"));
  for (let work = state.work; !steps.next().done; work = state.work) expect(state.work - work).toBeLessThan(200);
  expect(state.work).toBeGreaterThan(2000);
  expect(write(op.create("/a/second"))).toBe(0);
  expect(stats(new Rig(state).connect(), "/a")).toBe("count=2003,bytes=2");
});

test("whatever comes and goes, the usage is what a walk finds, and a restored server gives the same results", () => {
  let seed = 1;
  const below = (bound) => (seed = (seed * 48271) % 0x7fffffff) % bound;
  const pick = (items) => items[below(items.length)];
  const tops = ["/a", "/a/b", "/b"];
  const path = () => pick(tops) + pick(["", "", "/a", "/b", "/c"]);
  const data = () => "x".repeat(below(6));
  const create = (options) => () => [op.create(path(), data(), options)];
  const parts = [
    ...Array(4).fill(create({})),
    create({ mode: CreateMode.Ephemeral }),
    create({ mode: CreateMode.Container }),
    () => [op.createTtl(path(), data(), 5)],
    () => [op.setData(path(), data())],
    () => [op.delete(path())],
    () => [op.removeRecursive(path(), 100)],
    () => quota(pick(tops), `countHardLimit=${below(6)};byteHardLimit=${below(20)}`),
    () => [op.tryRemove(limitsOf(pick(tops))), op.removeRecursive(mirror(pick(tops)), 100)],
  ];
  const rig = new Rig(createState({ ...LOCAL, sliceWork: 7 }, 1));
  let client = rig.connect();
  const seen = new Set();
  for (let round = 0; round < Number(process.env.FUZZ_RUNS ?? 3000); round++, rig.nowMs++) {
    const request = op.multi(Array.from({ length: 1 + below(3) }, () => pick(parts)()).flat());
    const other = round % 10 === 0 ? restore(chunksOf(rig.state)) : undefined;
    client.rules = pick([0, WriteRule.EnforceQuota]);
    const outcome = client.attempt(request);
    for (const name of outcome.split(" ")) seen.add(name);
    if (other) {
      const session = other.session(client.session.idHigh, client.session.idLow);
      finish(other.write(session, request.opcode, new Reader(bodyOf(request)), rig.nowMs, undefined, client.rules));
      expect(other.digest).toBe(rig.state.digest);
    }
    if (below(10) === 0) rig.sweep();
    if (below(20) === 0) {
      finish(rig.state.closeSession(client.session));
      client = rig.connect();
    }
    if (below(2) === 0) continue;
    for (const { path, usage } of finish(rig.state.listQuotas())) {
      const inside = [...rig.state.nodes()].filter((node) => `${node.path}/`.startsWith(`${path}/`));
      expect(usage).toEqual({ count: inside.length, bytes: inside.reduce((sum, node) => sum + node.data.length, 0) });
    }
  }
  expect(seen).toContain("QuotaExceeded");
});
