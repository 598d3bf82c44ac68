import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CREATOR_ACL, op, WatchType } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { digestIdentity, Rig } from "../testing/rig.js";

const WATCH = { watch: true };
const RECURSIVE = { recursive: true };

function pair(...paths) {
  const rig = new Rig();
  return { state: rig.state, writer: rig.connect(digestIdentity("alice")).create(...paths), watcher: rig.connect() };
}

describe("one-shot watches", () => {
  test("fire once, the node's before its parent's", () => {
    const { writer, watcher } = pair("/a");
    watcher.send(op.getChildren("/a", WATCH));
    expect(watcher.attempt(op.stat("/a/b", WATCH))).toBe("NoNode");
    writer.create("/a/b", "/a/c").send(op.setData("/a/b", ""));
    expect(watcher.heard()).toEqual(["Created /a/b", "ChildrenChanged /a"]);
  });

  test("are not set by a getData or getChildren that fails", () => {
    const { state, watcher } = pair();
    expect([op.getData, op.getChildren].map((read) => watcher.attempt(read("/a", WATCH)))).toEqual([
      "NoNode",
      "NoNode",
    ]);
    expect(state.watchCounts().watches).toBe(0);
  });

  test("give one event for a deletion, however many kinds match", () => {
    const { state, writer, watcher } = pair("/a");
    for (const read of [op.getData, op.getData, op.stat, op.getChildren]) watcher.send(read("/a", WATCH));
    watcher.send(op.addWatch("/a"));
    watcher.send(op.addWatch("/", RECURSIVE));
    writer.send(op.delete("/a"));
    expect(watcher.heard()).toEqual(["Deleted /a"]);
    expect(state.watchCounts()).toEqual({ watches: 2, paths: 2, callers: 1 });
  });

  test("fire when the owner of an ephemeral ends, and not for a setACL", () => {
    const { state, writer, watcher } = pair();
    writer.send(op.create("/lock", "", { mode: CreateMode.Ephemeral }));
    watcher.send(op.getData("/lock", WATCH));
    writer.send(op.setAcl("/lock", [{ perms: 1, scheme: "world", id: "anyone" }]));
    expect(watcher.heard()).toEqual([]);
    state.closeSession(writer.session, 0);
    expect(watcher.heard()).toEqual(["Deleted /lock"]);
  });
});

describe("lasting watches", () => {
  test("hear a multi part by part, with a sequential node's final name", () => {
    const { writer, watcher } = pair("/a");
    const recursive = watcher.rig.connect();
    watcher.send(op.addWatch("/a"));
    recursive.send(op.addWatch("/a", RECURSIVE));
    const sequential = op.create("/a/b/n", "", { mode: CreateMode.Sequential });
    writer.send(
      op.multi([op.create("/a/b"), sequential, op.setData("/a", ""), op.removeRecursive("/a", 3), op.create("/ab")]),
    );
    expect(watcher.heard()).toEqual(["ChildrenChanged /a", "DataChanged /a", "ChildrenChanged /a", "Deleted /a"]);
    expect(recursive.heard()).toEqual([
      ...["Created /a/b", "Created /a/b/n0000000000", "DataChanged /a"],
      ...["Deleted /a/b/n0000000000", "Deleted /a/b", "Deleted /a"],
    ]);
  });

  test("say nothing of a node that the connection may not read", () => {
    const { writer, watcher } = pair();
    for (const visitor of [writer, watcher]) visitor.send(op.addWatch("/", RECURSIVE));
    writer.send(op.create("/secret", "", { acl: CREATOR_ACL }));
    writer.send(op.delete("/secret"));
    expect([writer.heard(), watcher.heard()]).toEqual([["Created /secret", "Deleted /secret"], []]);
  });
});

test("checkWatches and removeWatches see only the caller's watches, kind by kind", () => {
  const { writer, watcher } = pair("/a");
  const { Children, Data, Any, Persistent, Recursive } = WatchType;
  const held = (visitor) =>
    [Children, Data, Persistent, Recursive].filter((type) => visitor.attempt(op.checkWatches("/a", type)) === "Ok");
  [op.getChildren("/a", WATCH), op.getData("/a", WATCH), op.addWatch("/a"), op.addWatch("/a", RECURSIVE)].forEach(
    (read) => watcher.send(read),
  );
  expect(held(writer)).toEqual([]);
  watcher.send(op.removeWatches("/a", Data));
  watcher.send(op.removeWatches("/a", Recursive));
  expect(held(watcher)).toEqual([Children, Persistent]);
  watcher.send(op.removeWatches("/a", Any));
  expect(watcher.attempt(op.removeWatches("/a", Any))).toBe("NoWatcher");
  expect(watcher.attempt(op.removeWatches("/a", 6))).toBe("BadArguments");
  writer.send(op.delete("/a"));
  expect(watcher.heard()).toEqual([]);
});

test("setWatches2 fires what was missed and sets the rest", () => {
  const { state, writer, watcher } = pair("/same", "/set", "/parent", "/gone");
  const seen = state.zxid;
  writer.create("/new", "/parent/a").send(op.multi([op.setData("/set", ""), op.delete("/gone")]));
  const lists = { data: ["/same", "/set", "/gone"], exist: ["/new", "/later"], child: ["/set", "/parent", "/gone"] };
  watcher.send(op.setWatches2(seen, { ...lists, persistent: ["/gone"], recursive: ["/parent"] }));
  expect(watcher.heard()).toEqual([
    "DataChanged /set",
    "Deleted /gone",
    "Created /new",
    "ChildrenChanged /parent",
    "Deleted /gone",
  ]);
  writer.send(op.setData("/same", ""));
  writer.create("/later", "/set/a", "/gone", "/parent/a/b");
  expect(watcher.heard()).toEqual([
    "DataChanged /same",
    "Created /later",
    "ChildrenChanged /set",
    "Created /gone",
    "Created /parent/a/b",
  ]);
});

test("who hears what, and the counts, agree with a plain list of watches", () => {
  const paths = ["/", "/a", "/é", "/a/b"];
  const setters = {
    data: (path) => op.getData(path, WATCH),
    persistent: op.addWatch,
    recursive: (path) => op.addWatch(path, RECURSIVE),
  };
  const action = fc.constantFrom(...Object.keys(setters), "set", "set", "remove", "drop");
  fc.assert(
    fc.property(
      fc.array(fc.tuple(action, fc.nat(2), fc.constantFrom(...paths)), { maxLength: 60, size: "max" }),
      (steps) => {
        const { state, writer } = pair(...paths.slice(1));
        const visitors = [0, 1, 2].map(() => writer.rig.connect());
        let list = [];
        const forget = (matches) => (list = list.filter((watch) => !matches(watch)));
        for (const [kind, who, path] of steps) {
          if (kind === "set") {
            writer.send(op.setData(path, ""));
            const hits = list.filter((watch) =>
              watch.kind === "recursive" ? path.startsWith(watch.path) : path === watch.path,
            );
            const expected = visitors.map((_, index) =>
              hits.some((hit) => hit.who === index) ? [`DataChanged ${path}`] : [],
            );
            deepStrictEqual(
              visitors.map((visitor) => visitor.heard()),
              expected,
            );
            forget((watch) => watch.kind === "data" && watch.path === path);
          } else if (kind === "drop") {
            visitors[who].dropWatches();
            forget((watch) => watch.who === who);
          } else if (kind === "remove") {
            visitors[who].attempt(op.removeWatches(path));
            forget((watch) => watch.who === who && watch.path === path);
          } else {
            visitors[who].send(setters[kind](path));
            forget((watch) => watch.who === who && watch.path === path && watch.kind === kind).push({
              kind,
              who,
              path,
            });
          }
          const distinct = (field) => new Set(list.map((watch) => watch[field])).size;
          deepStrictEqual(state.watchCounts(), {
            watches: list.length,
            paths: distinct("path"),
            callers: distinct("who"),
          });
        }
        const listed = Array.from(state.watches(), ({ path, caller }) => `${visitors.indexOf(caller)} ${path}`);
        deepStrictEqual(listed.sort(), list.map(({ who, path }) => `${who} ${path}`).sort());
      },
    ),
    { seed: 6, numRuns: 100 },
  );
});

test("a connection can have more watches than one of the table's sets holds", () => {
  const { state, writer } = pair();
  const watcher = writer.rig.connect();
  const paths = Array.from({ length: 70_000 }, (_, index) => `/n${index}`);
  watcher.send(op.setWatches(0, { exist: paths }));
  writer.create(paths[0], paths[69_999]);
  expect([watcher.heard(), state.watchCounts().watches]).toEqual([["Created /n0", "Created /n69999"], 69_998]);
  watcher.dropWatches();
  expect(state.watchCounts()).toEqual({ watches: 0, paths: 0, callers: 0 });
});
