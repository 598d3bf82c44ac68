import { describe, expect, test } from "vitest";
import { op } from "../client/index.js";
import { CreateMode } from "../protocol/codes.js";
import { Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import { createState, finish, requestKind } from "./index.js";
import { Rows } from "./memory/rows.js";
import { bodyOf, contentOf, flagsWithout, LOCAL, restore, Rig, Visitor } from "./testing/rig.js";
import { WatchTable } from "./watches/watch-table.js";

const SIZE = 100;
const EPHEMERAL = { mode: CreateMode.Ephemeral };
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const child = (index) => `/top/${String(index).padStart(4, "0")}`;

function start() {
  return new Rig(createState({ ...LOCAL, sliceWork: 100 }, 1)).connect().create("/top");
}

function wide(size) {
  const visitor = start();
  for (let index = 0; index < size; index++) visitor.send(op.create(child(index), "", EPHEMERAL));
  return visitor;
}

function deep(size) {
  return start().create(...times(size, (depth) => `/top${"/d".repeat(depth + 1)}`));
}

function begin(visitor, operation) {
  const { state } = visitor.rig;
  const body = new Reader(bodyOf(operation));
  return requestKind(operation.opcode) === "read"
    ? state.read(visitor, operation.opcode, body, new Writer())
    : state.write(visitor.session, operation.opcode, body, 0, new Writer());
}

const request = (prepare, operationFor) => (size) => {
  const visitor = prepare(size);
  return () => begin(visitor, operationFor(size));
};
const sets = (size) => times(size, (index) => op.setData(child(index), ""));
const close = (visitor) => () => visitor.rig.state.closeSession(visitor.session, 0);

function* sweep(state) {
  while (!state.sweepWatches()) yield;
}

/** Each prepares a state, and returns what begins the request. */
const REQUESTS = {
  "a listing": request(wide, () => op.getChildren("/top")),
  "a listing with Stats and values": request(wide, () => op.listWithStatsAndData("/top")),
  "a listing that filters out everything": request(wide, () => op.filteredList("/top", 1)),
  "a recursive listing": request(wide, (size) => op.listRecursive("/top", size)),
  "a count of descendants": request(deep, () => op.getAllChildrenNumber("/top/d")),
  "a listing of ephemerals": request(wide, () => op.getEphemerals("/")),
  "a multiRead": request(wide, (size) => op.multiRead(times(size, (index) => op.getData(child(index))))),
  "a multiRead of one listing": request(wide, () => op.multiRead([op.getChildren("/top")])),
  "a setWatches": request(wide, (size) => op.setWatches(Infinity, { child: times(size, child) })),
  "a multi": request(wide, (size) => op.multi(sets(size))),
  "a multi that fails at its end": request(wide, (size) => op.multi([...sets(size), op.delete("/none")])),
  "a multi that fails at once": request(wide, (size) => op.multi([op.delete("/none"), ...sets(size)])),
  "a recursive remove": request(wide, (size) => op.removeRecursive("/top", size + 1)),
  "a recursive remove that is rolled back": request(wide, (size) =>
    op.multi([op.removeRecursive("/top", size + 1), op.delete("/none")]),
  ),
  "a session's close": (size) => close(wide(size)),
  "a watch storm": (size) => {
    const visitor = wide(size);
    for (const watcher of times(10, () => visitor.rig.connect())) {
      watcher.send(op.addWatch("/top", { recursive: true }));
    }
    return close(visitor);
  },
  "a reap": (size) => {
    const { rig } = start();
    const visitor = rig.connect();
    for (let index = 0; index < size; index++) visitor.send(op.createTtl(child(index), "", 1));
    const due = rig.state.findReapable(Infinity, size);
    return () => rig.state.reap(new Reader(due), rig.nowMs + 10);
  },
  "dropping watches": (size) => {
    const visitor = start();
    visitor.send(op.setWatches(0, { exist: times(size, child) }));
    visitor.rig.state.dropWatches(visitor);
    return () => sweep(visitor.rig.state);
  },
  "a listing of sessions": (size) => {
    const { state } = wide(size).rig;
    return () => state.listSessions();
  },
  "the screening of a multi": (size) => {
    const { state } = wide(size).rig;
    const { opcode } = op.multi([]);
    return () => state.screen(opcode, new Reader(bodyOf(op.multi(sets(size)))), flagsWithout(), true);
  },
  "counting the ACLs of a multi": (size) => {
    const { state } = start().rig;
    const multi = op.multi(times(size, (index) => op.create(child(index))));
    return () => state.newAcls(multi.opcode, new Reader(bodyOf(multi)), [], { isReserved: () => false });
  },
};

describe("the work of a step", () => {
  // It is counted beneath the state's own meter, so that a loop which forgets the meter shows.
  const COUNTED = [
    [Rows.prototype, "int"],
    [Reader.prototype, "skip"],
    [WatchTable.prototype, "remove"],
    [Visitor.prototype, "notify"],
  ];

  function workOf(beginRequest) {
    const steps = [0];
    const originals = COUNTED.map(([owner, name]) => owner[name]);
    COUNTED.forEach(([owner, name], at) => {
      owner[name] = function (first, second, third) {
        steps[steps.length - 1]++;
        return originals[at].call(this, first, second, third);
      };
    });
    try {
      const outcome = beginRequest();
      do steps.push(0);
      while (outcome?.next?.().done === false);
    } finally {
      COUNTED.forEach(([owner, name], at) => (owner[name] = originals[at]));
    }
    return { most: Math.max(...steps), total: steps.reduce((sum, step) => sum + step) };
  }

  test.each(Object.keys(REQUESTS))("of %s does not grow with its size", (name) => {
    const [small, large] = [SIZE, 4 * SIZE].map((size) => workOf(REQUESTS[name](size)));
    // The way back up from the end of a chain is taken in one step.
    const allowance = name === "a count of descendants" ? 3 * 4 * SIZE : 0;
    expect(large.most).toBeLessThan(1.3 * small.most + allowance);
    expect(large.total).toBeLessThan(5 * small.total);
  });

  test.each([
    ["a recursive watch elsewhere", () => [op.addWatch("/other", { recursive: true })]],
    [
      "so many watches that most of their filter is set",
      () => [op.setWatches(0, { exist: times(20_000, (n) => `/${n}`) })],
    ],
    ["as many recursive ones", () => [op.setWatches2(0, { recursive: times(20_000, (n) => `/${n}`) })]],
  ])("removing a chain costs no more than its depth, with %s", (_, watches) => {
    const [small, large] = [SIZE, 4 * SIZE].map((size) => {
      const visitor = deep(size);
      for (const watch of watches()) visitor.send(watch);
      return workOf(() => begin(visitor, op.removeRecursive("/top", size + 1)));
    });
    expect(large.total).toBeLessThan(5 * small.total);
  });
});

test("the events of a recursive remove reach the watches above, within and at the end of a chain", () => {
  const visitor = deep(4).create("/top/d/e", "/top/d/e/f");
  const [above, within, end] = ["/", "/top/d/d", "/top/d/e/f"].map((path) => {
    const watcher = visitor.rig.connect();
    watcher.send(op.addWatch(path, { recursive: true }));
    return watcher;
  });
  visitor.send(op.removeRecursive("/top/d", 10));
  const deleted = (...paths) => paths.map((path) => `Deleted /top/d${path}`);
  expect(above.heard()).toEqual(deleted("/d/d/d", "/d/d", "/d", "/e/f", "/e", ""));
  expect(within.heard()).toEqual(deleted("/d/d/d", "/d/d", "/d"));
  expect(end.heard()).toEqual(deleted("/e/f"));
});

test("a write that is half done shows in no figure, and cannot be read or captured", () => {
  const visitor = wide(SIZE);
  const { state } = visitor.rig;
  const other = visitor.rig.connect();
  const before = [state.zxid, state.counts()];
  const steps = state.closeSession(visitor.session, 0);
  do {
    expect([state.zxid, state.counts()]).toEqual(before);
    expect([...state.sessions()]).toEqual([other.session]);
    expect(() => other.has(child(0))).toThrow(/middle of a write/);
    expect(() => state.capture()).toThrow(/middle of a write/);
  } while (!steps.next().done);
  expect([state.zxid, state.counts().ephemerals, other.has(child(0))]).toEqual([before[0] + 1, 0, false]);
});

test("a long read refuses to go on after a write", () => {
  const visitor = wide(SIZE);
  const steps = begin(visitor, op.getChildren("/top"));
  visitor.send(op.delete(child(SIZE - 1)));
  expect(() => finish(steps)).toThrow(/has changed/);
});

test("a capture that is read in the middle of a long write holds the state from before it", () => {
  const visitor = wide(2000);
  const { state } = visitor.rig;
  const before = contentOf(state);
  const capture = state.capture();
  const steps = begin(visitor, op.removeRecursive("/top", 5000));
  for (let step = 0; step < 100; step++) steps.next();
  const chunks = [];
  for (let chunk; (chunk = capture.next()) !== undefined; steps.next()) chunks.push(chunk);
  expect(state.isMidWrite).toBe(true);
  expect(contentOf(restore(chunks))).toEqual(before);
});
