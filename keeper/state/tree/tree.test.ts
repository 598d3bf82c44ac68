import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { op } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Model, operationOf } from "../testing/model.js";
import { chunksOf, contentOf, imported, restore, Rig, storedNode } from "../testing/rig.js";
import { anyChange, anySteps, Player, TOP } from "../testing/steps.js";

function nodesSeenBy(visitor) {
  const paths = [TOP, ...visitor.send(op.listRecursive(TOP, -1))].sort();
  return paths.map((path) => {
    const { data, stat } = visitor.send(op.getData(path));
    return [path, data && data.toString(), stat];
  });
}

test("the tree agrees with a plain Map after every step", () => {
  const outcomes = new Set();
  fc.assert(
    fc.property(anySteps(150), (steps) => {
      const player = new Player();
      const { rig, visitors } = player;
      const model = new Model(TOP, visitors[0].send(op.stat(TOP)));
      for (const step of steps) {
        const stamp = { owner: visitors[step.session].session.id, zxid: rig.state.zxid + 1, timeMs: rig.nowMs };
        let expected = "Ok";
        if (step.kind === "alone") expected = model.apply(step.change, stamp);
        else if (step.kind === "multi") expected = model.multi(step.changes, stamp);
        else if (step.kind === "sweep") expected = model.sweep(stamp);
        else model.closeSession(stamp);
        deepStrictEqual(player.play(step), expected);
        outcomes.add(expected);
        const nodes = [...model.nodes].map(([path, { data, stat }]) => [path, data, stat]);
        deepStrictEqual(
          nodesSeenBy(visitors[0]),
          nodes.sort(([left], [right]) => (left < right ? -1 : 1)),
        );
      }
      // A restore counts and hashes afresh, so this checks the running totals and the digest.
      deepStrictEqual(contentOf(restore(chunksOf(rig.state))), contentOf(rig.state));
    }),
    { seed: 1, numRuns: 40 },
  );
  const errors = ["NoNode", "NodeExists", "BadVersion", "NotEmpty", "NoChildrenForEphemerals"];
  expect([...outcomes]).toEqual(expect.arrayContaining([...errors, true, false, "Ok Ok NoNode RuntimeInconsistency"]));
});

test("a failed multi leaves what an empty one leaves, digest included, and fires no watch", () => {
  fc.assert(
    fc.property(anySteps(60), fc.array(anyChange, { maxLength: 30, size: "max" }), (steps, candidates) => {
      const [failing, idle, scout] = [new Player(), new Player(), new Player()];
      for (const player of [failing, idle, scout]) steps.forEach((step) => player.play(step));
      const parts = candidates.map(operationOf).filter((part) => scout.visitors[0].attempt(part) === "Ok");
      const [visitor] = failing.visitors;
      visitor.send(op.addWatch("/", { recursive: true }));

      expect(visitor.attempt(op.multi([...parts, op.check("/missing")]))).toBe(`${"Ok ".repeat(parts.length)}NoNode`);
      idle.visitors[0].send(op.multi([]));
      expect(visitor.heard()).toEqual([]);
      // What is due and who owns what are in no node, so they show only later.
      for (const step of [
        { kind: "sweep", session: 0 },
        { kind: "close", session: 0 },
      ]) {
        deepStrictEqual(contentOf(failing.rig.state), contentOf(idle.rig.state));
        expect(failing.play(step)).toBe(idle.play(step));
      }
      deepStrictEqual(contentOf(failing.rig.state), contentOf(idle.rig.state));
    }),
    { seed: 2, numRuns: 80 },
  );
});

test("every node is found while the index grows, and none once it is deleted", () => {
  const visitor = new Rig().connect().create("/wide");
  const paths = Array.from({ length: 20_000 }, (_, index) => `/wide/${index}`);
  const foundEarlier = paths.map((path, index) => visitor.create(path).has(paths[index >> 1]));
  expect(foundEarlier).not.toContain(false);
  visitor.send(op.multi(paths.filter((_, index) => index % 100 === 0).map((path) => op.delete(path))));
  expect(paths.filter((path, index) => visitor.has(path) === (index % 100 === 0))).toEqual([]);
  expect(visitor.send(op.getAllChildrenNumber("/wide"))).toBe(19_800);
});

test("a chain of 1,000 nodes is counted, restored and removed", () => {
  const visitor = new Rig().connect();
  const stem = "/a".repeat(1000);
  for (let length = 2; length <= stem.length; length += 2) visitor.create(stem.slice(0, length));
  expect(visitor.send(op.getAllChildrenNumber("/a"))).toBe(999);
  expect(restore(chunksOf(visitor.rig.state)).digest).toBe(visitor.rig.state.digest);
  visitor.send(op.removeRecursive("/a", 1000));
  expect(visitor.has("/a")).toBe(false);
});

test("churn reuses the space that it frees", () => {
  const rig = new Rig();
  const names = Array.from({ length: 300 }, (_, index) => index);
  const reusable = Array.from({ length: 16 }, (_, round) => {
    const visitor = rig.connect();
    const pathOf = (name) => `/${1000 + round}-${name}`;
    const creations = names.map((name) => op.create(pathOf(name), "x".repeat(name), { mode: CreateMode.Ephemeral }));
    const rewrites = names.map((name) => op.setData(pathOf(name), "y".repeat(2 * name)));
    expect(visitor.attempt(op.multi([...creations, ...rewrites, op.check("/missing")]))).toMatch(/NoNode$/);
    visitor.send(op.multi([...creations, ...rewrites]));
    rig.state.closeSession(visitor.session, rig.nowMs);
    return rig.state.memory().reusableBytes;
  });
  // A leak would use the free space up or make new pages, and space that is not reused would pile up.
  expect(reusable[10]).toBeGreaterThan(300 * 128);
  expect(new Set(reusable.slice(10)).size).toBe(1);
});

describe("counters", () => {
  test("sequence numbers go on past 2^31 and 2^32, and never repeat", () => {
    for (const start of [2 ** 31 - 1, 2 ** 32 - 1]) {
      const rig = new Rig(imported([storedNode("/queue", { childrenCreated: start })]));
      const visitor = rig.connect();
      const next = (by) => by.send(op.create("/queue/n", "", { mode: CreateMode.Sequential }));
      expect([next(visitor), next(visitor)]).toEqual([`/queue/n${start}`, `/queue/n${start + 1}`]);
      expect(rig.state.counts().highestSequence).toBe(start + 2);
      expect(next(new Rig(restore(chunksOf(rig.state))).connect())).toBe(`/queue/n${start + 2}`);
    }
  });

  test("the zxid passes 2^31 and 2^32 like any other number", () => {
    for (const boundary of [2 ** 31, 2 ** 32]) {
      const rig = new Rig(imported([], boundary - 3));
      const visitor = rig.connect();
      const zxids = ["/a", "/b", "/c"].map((path) => visitor.send(op.create2(path)).stat.czxid);
      expect(zxids).toEqual([boundary - 1, boundary, boundary + 1]);
      visitor.send(op.setWatches(boundary, { data: ["/a", "/b", "/c"] }));
      expect(visitor.heard()).toEqual(["DataChanged /c"]);
      expect(contentOf(restore(chunksOf(rig.state)))).toEqual(contentOf(rig.state));
    }
  });

  test("a version wraps at 2^31, as ZooKeeper's does", () => {
    const visitor = new Rig(imported([storedNode("/a", { version: 2 ** 31 - 1 })])).connect();
    expect(visitor.send(op.setData("/a", "")).version).toBe(-(2 ** 31));
    expect(visitor.attempt(op.setData("/a", "", -(2 ** 31)))).toBe("Ok");
  });

  test.each([0, 2 ** 51])("a jump ahead from zxid %i passes the numbers that lost writes can have used", (zxid) => {
    const rig = new Rig(imported([], zxid));
    const before = rig.connect().session.id;
    rig.state.jumpAhead(Date.UTC(2030, 0));
    expect(rig.state.zxid).toBeGreaterThan(zxid + 2 ** 32);
    expect(rig.state.zxid).toBeLessThan(2 ** 52);
    expect(rig.connect().session.id).toBeGreaterThan(before + 2n ** 32n);
  });
});

describe("reaping", () => {
  test("a container goes once it has had a child and has none", () => {
    const rig = new Rig();
    const visitor = rig.connect();
    expect(visitor.send(op.createContainer("/box")).stat.ephemeralOwner).toBe(0n);
    expect(rig.sweep()).toBe(false);
    visitor.create("/box/a");
    expect(rig.sweep()).toBe(false);
    visitor.send(op.delete("/box/a"));
    visitor.send(op.stat("/box", { watch: true }));
    rig.sweep();
    expect(visitor.heard()).toEqual(["Deleted /box"]);
  });

  test("a TTL runs from the last setData", () => {
    const rig = new Rig();
    const visitor = rig.connect();
    visitor.send(op.createTtl("/brief", "", 100));
    rig.nowMs += 60;
    visitor.send(op.setData("/brief", "again"));
    rig.nowMs += 100;
    expect(rig.sweep()).toBe(false);
    rig.nowMs += 1;
    rig.sweep();
    expect(visitor.has("/brief")).toBe(false);
  });

  test("a node that was used or replaced since the leader found it due is spared", () => {
    const rig = new Rig();
    const visitor = rig.connect();
    for (const path of ["/set", "/parent", "/replaced", "/gone"]) visitor.send(op.createTtl(path, "", 10));
    rig.nowMs += 11;
    const due = rig.state.findReapable(rig.nowMs, 100);
    visitor.send(op.multi([op.setData("/set", ""), op.create("/parent/a"), op.delete("/gone")]));
    visitor.send(op.multi([op.delete("/replaced"), op.create("/replaced")]));
    const before = contentOf(rig.state);
    rig.state.reap(new Reader(due), rig.nowMs);
    expect(contentOf(rig.state)).toEqual(before);
  });

  test("each round takes at most its limit, and only what is due", () => {
    const rig = new Rig();
    const visitor = rig.connect().create("/ttl");
    for (let index = 0; index < 200; index++) visitor.send(op.createTtl(`/ttl/${index}`, "", 1 + ((index * 37) % 200)));
    rig.nowMs += 101;
    const left = [];
    while (rig.sweep(40)) left.push(visitor.send(op.stat("/ttl")).numChildren);
    expect(left).toEqual([160, 120, 100]);
  });

  test.each([
    ["a TTL of 0", op.createTtl("/a", "", 0)],
    ["a TTL of 2^40", op.createTtl("/a", "", 2 ** 40)],
    ["a TTL with a mode that has none", op.createTtl("/a", "", 5, { mode: CreateMode.Ephemeral })],
    ["a TTL mode without a TTL", op.create("/a", "", { mode: CreateMode.Ttl })],
  ])("%s is refused", (_, creation) => {
    const visitor = new Rig().connect();
    expect([visitor.attempt(creation), visitor.attempt(op.multi([creation]))]).toEqual([
      "BadArguments",
      "BadArguments",
    ]);
  });
});
