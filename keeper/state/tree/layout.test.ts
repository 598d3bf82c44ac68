import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { op } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { importState } from "../index.js";
import { Model, operationOf } from "../testing/model.js";
import { chunksOf, contentOf, imported, LOCAL, restore, Rig, storedNode } from "../testing/rig.js";
import { anyChange, TOP } from "../testing/steps.js";
import { EXTRA_BYTES } from "./layout.js";

const MAX = Number.MAX_SAFE_INTEGER;
const OWNER = -(2n ** 63n) + 5n;

const count = fc.oneof(fc.constantFrom(1, 2 ** 31 - 1, 2 ** 31, 2 ** 32, 2 ** 32 + 1, MAX), fc.maxSafeNat());
const long = fc.oneof(count, fc.constantFrom(0, -1, -(2 ** 32), -MAX));
const int = fc.constantFrom(1, -1, 2 ** 31 - 1, -(2 ** 31));
/** The lengths at which a name or a value is stored in another way. */
const length = fc.constantFrom(1, 3, 4, 5, 127, 128, 129, 144, 145, 256, 257, 5000);
const lifetime = fc.constantFrom(
  { kind: "container" },
  { kind: "ttl", ttlMs: 2 ** 40 - 1 },
  { kind: "ephemeral", sessionId: OWNER },
);
/** Each field alone must be enough to set a node apart from a new one, so most nodes differ in one or two. */
const differences = fc
  .tuple(
    fc.record({ mzxid: long, pzxid: long, mtime: long, childrenCreated: count, version: int, aversion: int, lifetime }),
    fc.array(fc.nat(6), { maxLength: 3 }),
  )
  .map(([fields, picks]) => Object.fromEntries(picks.map((pick) => Object.entries(fields)[pick])));
const anyNodes = fc
  .array(fc.tuple(long, long, differences, length, fc.oneof(length, fc.constantFrom(0, null))), { maxLength: 40 })
  .map((rows) =>
    rows.map(([czxid, ctime, different, nameBytes, dataBytes], index) =>
      storedNode(`/${String.fromCharCode(48 + index).repeat(nameBytes)}`, {
        ...{ czxid, mzxid: czxid, pzxid: czxid, ctime, mtime: ctime },
        data: dataBytes === null ? null : Buffer.alloc(dataBytes, `${index},`),
        ...different,
      }),
    ),
  );

function stateWith(nodes) {
  const builder = importState(LOCAL, 1);
  builder.addSession(OWNER, Buffer.alloc(16), 1000);
  for (const node of [storedNode("/"), ...nodes]) builder.addNode(node);
  return builder.finish(2 ** 52 - 1000);
}

test("every value that a Stat can hold is kept exactly, through a snapshot and a failed multi", () => {
  fc.assert(
    fc.property(anyNodes, (nodes) => {
      const rig = new Rig(stateWith(nodes));
      const visitor = rig.connect();
      const expectKept = (state) => {
        const found = new Map(Array.from(state.nodes(), (node) => [node.path, node]));
        for (const node of nodes) deepStrictEqual({ ...found.get(node.path) }, node);
      };
      expectKept(rig.state);
      expectKept(restore(chunksOf(rig.state)));

      const changes = nodes.flatMap(({ path }) => [op.setData(path, "other"), op.delete(path)]);
      expect(visitor.attempt(op.multi([...changes, op.check("/missing")]))).toMatch(/^(Ok )*NoNode$/);
      expectKept(rig.state);
      // Now all have an extra row, and after the restore only some do. It checks that the digest is the same.
      expectKept(restore(chunksOf(rig.state)));
    }),
    { seed: 1, numRuns: 60 },
  );
});

test("the digest of such nodes is the one that stored snapshots hold", () => {
  const nodes = [
    storedNode("/plain", { czxid: MAX, mzxid: MAX, pzxid: MAX, ctime: -MAX, mtime: -MAX, data: null }),
    storedNode("/changed", { czxid: 1, mzxid: 2 ** 40, pzxid: 3, ctime: 4, mtime: MAX, version: -1, aversion: 7 }),
    storedNode("/changed/child", { data: Buffer.alloc(129, "x") }),
    storedNode("/box", { lifetime: { kind: "container" }, childrenCreated: 2 ** 33 }),
    storedNode("/brief", { lifetime: { kind: "ttl", ttlMs: 2 ** 40 - 1 } }),
    storedNode(`/${"n".repeat(300)}`, { lifetime: { kind: "ephemeral", sessionId: OWNER } }),
  ];
  expect(stateWith(nodes).digest).toBe(2235595803);
});

test("changes at extreme zxids and times agree with a plain Map", () => {
  const start = fc.tuple(fc.constantFrom(2 ** 31 - 9, 2 ** 32 - 9, 2 ** 52), fc.constantFrom(0, 2 ** 32 - 9, MAX - 99));
  const multis = fc.array(fc.array(anyChange, { maxLength: 3 }), { maxLength: 60, size: "max" });
  fc.assert(
    fc.property(start, multis, ([zxid, timeMs], steps) => {
      const rig = new Rig(imported([], zxid));
      rig.nowMs = timeMs;
      const visitor = rig.connect().create(TOP);
      const model = new Model(TOP, visitor.send(op.stat(TOP)));
      for (const changes of steps) {
        const stamp = { owner: visitor.session.id, zxid: rig.state.zxid + 1, timeMs: ++rig.nowMs };
        deepStrictEqual(visitor.attempt(op.multi(changes.map(operationOf))), model.multi(changes, stamp));
        for (const [path, { stat }] of model.nodes) deepStrictEqual(visitor.send(op.stat(path)), stat);
      }
      deepStrictEqual(contentOf(restore(chunksOf(rig.state))), contentOf(rig.state));
    }),
    { seed: 2, numRuns: 30 },
  );
});

test("a node takes an extra row at its first change, from the room that was reserved for it", () => {
  const rig = new Rig();
  const visitor = rig.connect().create("/top", "/top/first");
  const before = rig.state.memory().reservedBytes;
  const reservedRows = () => (rig.state.memory().reservedBytes - before) / EXTRA_BYTES;
  visitor.create("/top/a", "/top/b", "/top/c", "/top/d");
  visitor.send(op.create("/top/lock", "", { mode: CreateMode.Ephemeral }));
  expect(reservedRows()).toBe(4);
  visitor.send(op.multi([op.setData("/top/a", ""), op.setData("/top/a", ""), op.delete("/top/b")]));
  expect(reservedRows()).toBe(2);
  visitor.send(op.multi([op.create("/top/c/child"), op.delete("/top/c/child"), op.delete("/top/a")]));
  expect(reservedRows()).toBe(1);
});
