import fc from "fast-check";
import { expect, test } from "vitest";
import { op } from "../../client/index.js";
import { extendedPart } from "../../client/operations.js";
import { CreateMode } from "../../protocol/codes.js";
import { createState, finish, OPERATOR_IDENTITY, WriteRule } from "../../state/index.js";
import { contentOf, digestIdentity, LOCAL, Rig } from "../../state/testing/rig.js";
import { isWithin } from "./changes.js";
import { PastSubtree } from "./plan.js";

const EPHEMERAL = { mode: CreateMode.Ephemeral };
const SEQUENTIAL = { mode: CreateMode.Sequential };
const aclWith = (perms) => [{ perms, scheme: "world", id: "anyone" }];

/** A state that pauses at every node, and a way back to each moment that is marked. */
function setUp() {
  const marks = [];
  const onChange = (change) => marks.forEach((past) => past.onChange(change));
  const rig = new Rig(createState({ ...LOCAL, sliceWork: 1, onChange }, 1));
  const operator = rig.connect(OPERATOR_IDENTITY);
  const mark = (top = "/app") => {
    const past = new PastSubtree(rig.state, top);
    marks.push(past);
    return () => past.planFrom(rig.state);
  };
  return { rig, state: rig.state, operator, client: rig.connect(), mark };
}

test("after any writes, one write brings back the subtree, touches nothing else and lowers no counter", () => {
  const path = fc.constantFrom("/app", "/app/a", "/app/a/b", "/app/a/b/c", "/app/d", "/application");
  const data = fc.constantFrom(null, "", "x", "y");
  const part = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(path, data).map(([at, value]) => op.create(at, value)) },
    path.map((at) => op.create(`${at}/n-`, "", SEQUENTIAL)),
    path.map((at) => op.createContainer(at)),
    fc.tuple(path, fc.constantFrom(5, 6)).map(([at, ttlMs]) => op.createTtl(at, "", ttlMs)),
    fc.tuple(path, data).map(([at, value]) => op.setData(at, value)),
    fc.tuple(path, fc.constantFrom(15, 30, 31)).map(([at, perms]) => op.setAcl(at, aclWith(perms))),
    path.map((at) => op.delete(at)),
    path.map((at) => op.removeRecursive(at, 100)),
  );
  const write = fc.oneof({ weight: 4, arbitrary: part }, fc.array(part, { maxLength: 3 }).map(op.extendedMulti));
  const writes = fc.array(write, { minLength: 10, maxLength: 40 });
  const actions = new Set();
  fc.assert(
    fc.property(writes, writes, (earlier, later) => {
      const { state, operator, client, mark } = setUp();
      const inside = () => contentOf(state).nodes.filter((node) => isWithin(node.path, "/app"));
      const essence = (nodes) => nodes.map(({ path, data, acl, lifetime }) => ({ path, data, acl, lifetime }));
      for (const operation of earlier) client.attempt(operation);
      const then = inside();
      const plan = mark();
      const seen = [...then];
      for (const operation of later) {
        client.attempt(operation);
        seen.push(...inside());
      }
      const [outside, zxid] = [[...state.nodes("/application")], state.zxid];
      for (const { action } of plan().steps) actions.add(action);
      operator.send(plan().write);

      expect(essence(inside())).toEqual(essence(then));
      expect([[...state.nodes("/application")], state.zxid]).toEqual([outside, zxid + 1]);
      for (const node of inside()) {
        const counters = seen.filter(({ path }) => path === node.path).map((past) => past.childrenCreated);
        expect(node.childrenCreated).toBeGreaterThanOrEqual(Math.max(...counters));
      }
      expect(plan().steps).toEqual([]);
    }),
    { seed: 15, endOnFailure: true, numRuns: Number(process.env.FUZZ_RUNS ?? 80) },
  );
  expect([...actions].sort()).toEqual(["create", "delete", "raiseSequence", "setAcl", "setData"]);
});

test("a node comes back with its version, or with a new one if that has stood for other data", () => {
  const { operator, client, mark } = setUp();
  client.create("/app", "/app/same", "/app/changed");
  for (const path of ["/app/same", "/app/changed"]) client.send(op.setData(path, "then"));
  const plan = mark();
  client.send(op.setData("/app/changed", "later"));
  client.send(op.removeRecursive("/app", 9));
  operator.send(plan().write);
  expect(["/app/same", "/app/changed"].map((path) => client.send(op.stat(path)).version)).toEqual([1, 3]);
});

test("an ephemeral node comes back only if its session lives and has not given it up, and a new one stays", () => {
  const { rig, state, operator, client, mark } = setUp();
  const [ended, endsLate, living] = [rig.connect(), rig.connect(), rig.connect()];
  client.create("/app");
  const owners = { ended, endsLate, kicked: living, released: living, taken: living };
  for (const [name, owner] of Object.entries(owners)) owner.send(op.create(`/app/${name}`, "", EPHEMERAL));
  const plan = mark();
  finish(state.closeSession(ended.session, 0));
  living.send(op.delete("/app/released"));
  client.send(op.removeRecursive("/app", 9));
  client.create("/app", "/app/new", "/app/new/junk");
  for (const path of ["/app/taken", "/app/new/lock"]) client.send(op.create(path, "", EPHEMERAL));
  const undo = mark();

  const { write, exceptions } = plan();
  expect(exceptions.map(({ path }) => path)).toEqual(["/app/new/lock", "/app/taken", "/app/ended", "/app/released"]);
  finish(state.closeSession(endsLate.session, 0));
  operator.send(write);
  const owned = () => Object.fromEntries([...state.nodes("/app")].map((node) => [node.path, node.lifetime.sessionId]));
  const untouched = {
    "/app": undefined,
    "/app/new": undefined,
    "/app/new/lock": client.session.id,
    "/app/taken": client.session.id,
  };
  expect(owned()).toStrictEqual({ ...untouched, "/app/kicked": living.session.id });
  operator.send(undo().write);
  expect(owned()).toStrictEqual({ ...untouched, "/app/new/junk": undefined });
});

test.each([
  op.setData("/app/a/b", ""),
  op.setAcl("/app/a/b", aclWith(31)),
  op.multi([op.create("/app/a/b/c"), op.delete("/app/a/b/c")]),
  op.removeRecursive("/app", 9),
])("a write of opcode $opcode after the preview makes the rewind fail", (operation) => {
  const { operator, client, mark } = setUp();
  client.create("/app", "/app/a", "/app/a/b");
  const plan = mark();
  const { write } = (client.create("/app/junk"), plan());
  client.send(operation);
  expect(operator.attempt(write)).toBe("BadVersion RuntimeInconsistency");
});

test("a quota counts what comes back, and a hard one judges only the result", () => {
  const { operator, client, mark } = setUp();
  const mirror = "/zookeeper/quota/app";
  client.create(
    "/app",
    "/app/a",
    "/app/b",
    "/app/c",
    mirror,
    `${mirror}/zookeeper_stats`,
    `${mirror}/zookeeper_limits`,
  );
  const limit = (text) => client.send(op.setData(`${mirror}/zookeeper_limits`, text));
  const usage = () => String(client.send(op.getData(`${mirror}/zookeeper_stats`)).data);
  client.send(op.setData("/app/a", "1234"));
  const plan = mark();
  client.send(op.multi([op.setData("/app/a", ""), op.setData("/app/b", "1234"), op.delete("/app/c")]));
  operator.rules = WriteRule.EnforceQuota;
  limit("countHardLimit=3");
  expect([operator.attempt(plan().write), usage()]).toEqual(["Ok Ok Ok QuotaExceeded", "count=3,bytes=4"]);
  limit("countHardLimit=4;byteHardLimit=4");
  expect([operator.attempt(plan().write), usage()]).toEqual(["Ok", "count=4,bytes=4"]);
});

test("the root can be rewound, and a subtree without its parent cannot", () => {
  const { operator, client, mark } = setUp();
  client.create("/app", "/app/a");
  const [root, orphan] = [mark("/"), mark("/app/a")];
  client.send(op.removeRecursive("/app", 9));
  expect(orphan).toThrow("its parent /app is gone too");
  operator.send(root().write);
  expect(client.has("/app/a")).toBe(true);
});

test("the parts of a rewind obey ACLs when an ordinary client sends them", () => {
  const { rig, state, client } = setUp();
  const owner = rig.connect(digestIdentity("alice")).create("/app");
  owner.send(op.create("/app/secret", "", { acl: [{ perms: 31, scheme: "auth", id: "" }] }));
  const attempt = (...parts) => client.attempt(op.extendedMulti(parts));
  const check = extendedPart.checkSubtree("/app", finish(state.digestSubtree("/app")));
  const refused = [
    check,
    op.setAcl("/app/secret", aclWith(31)),
    extendedPart.raiseSequence("/app/secret", 9),
    extendedPart.recreate("/app/secret/child", ""),
    extendedPart.recreate("/app/lock", "", { ...EPHEMERAL, owner: owner.session.id }),
  ];
  expect(refused.map((part) => attempt(part))).toEqual(refused.map(() => "NoAuth"));
  expect(owner.attempt(op.extendedMulti([check, check]))).toBe("Ok BadArguments");
  expect(attempt(extendedPart.raiseSequence("/app", 2 ** 52))).toBe("BadArguments");
  expect(client.attempt(op.multi([extendedPart.raiseSequence("/app", 9)]))).toBe("MarshallingError");
  expect(attempt(op.create("/app/fixed", "", { acl: aclWith(1) }), extendedPart.raiseSequence("/app/fixed", 9))).toBe(
    "Ok",
  );
});
