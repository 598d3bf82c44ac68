import { expect, test, vi } from "vitest";
import { ListFilter, op } from "../../client/index.js";
import { CreateMode, ErrorCode } from "../../protocol/codes.js";
import { Rig, TIMEOUT_MS, create, get, ping, set, sync } from "../testing/rig.js";

const SLICE_WORK = 200;
const CHILDREN = 1000;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const encoded = (operation) => [operation.opcode, (to) => operation.write(to)];
const list = encoded(op.getChildren("/top"));
const removeAll = encoded(op.removeRecursive("/top", CHILDREN + 1));

/** `owner` has an ephemeral for each child of /top. */
function started(settings) {
  const rig = new Rig({ sliceWork: SLICE_WORK, ...settings });
  const [owner, other] = [rig.connect(), rig.connect()];
  const children = times(CHILDREN, (index) => create(`/top/${index}`, "", CreateMode.Ephemeral));
  owner.send(create("/top"), create("/value", "old"), ...children);
  rig.settle();
  owner.frames.length = 0;
  return { rig, owner, other, state: rig.replica.state };
}

/** Returns how many it took. */
function turnsUntil(rig, isDone, eachTurn = () => {}) {
  let turns = 0;
  for (; !isDone(); turns++) {
    eachTurn();
    if (!rig.turn() || turns > 10_000) throw new Error(`It never came to ${isDone}`);
  }
  return turns;
}

function takeListing(socket) {
  const reply = socket.frames.shift();
  reply.skip(12);
  return reply.int() || reply.int();
}

test("in the middle of a long write pings are answered, and reads wait for its end", () => {
  const { rig, owner, other, state } = started();
  const reader = rig.connect();
  owner.send(removeAll);
  turnsUntil(rig, () => state.isMidWrite);
  reader.send(get(`/top/${CHILDREN - 1}`));
  other.send(ping());
  expect(turnsUntil(rig, () => other.frames.length === 1)).toBe(1);
  expect(turnsUntil(rig, () => !state.isMidWrite)).toBeGreaterThan(20);
  expect(reader.frames).toEqual([]);
  rig.settle();
  expect([owner.takeReplies(), reader.takeReplies()]).toEqual([["ok"], [ErrorCode.NoNode]]);
});

test("a lease that has run out is renewed in the middle of a long write, while a sync waits", () => {
  const { rig, owner, other, state } = started();
  const syncer = rig.connect();
  owner.send(removeAll);
  turnsUntil(rig, () => state.isMidWrite);
  syncer.send(sync());
  times(2, () => rig.turn());
  for (let round = 0; round < 2; round++) {
    rig.nowMs += TIMEOUT_MS / 3;
    other.send(ping());
    turnsUntil(rig, () => other.frames.length > round);
    expect(state.isMidWrite).toBe(true);
  }
  expect(syncer.frames).toEqual([]);
  rig.settle();
  expect(syncer.takeReplies()).toEqual(["ok"]);
});

test("a server that has been behind for the operation timeout renews no more leases", () => {
  const { rig, owner, other, state } = started({ operationTimeoutMs: TIMEOUT_MS / 4 });
  owner.send(removeAll);
  turnsUntil(rig, () => state.isMidWrite);
  for (let round = 0; round < 2; round++) {
    rig.nowMs += TIMEOUT_MS / 3;
    other.send(ping());
    times(6, () => rig.turn());
  }
  expect([state.isMidWrite, other.frames.length]).toEqual([true, 1]);
});

test("a long write goes on to its end when its connection closes", () => {
  const { rig, owner, other, state } = started();
  owner.send(removeAll);
  turnsUntil(rig, () => state.isMidWrite);
  owner.events.onClose();
  other.send(get("/top"));
  rig.settle();
  expect(other.takeReplies()).toEqual([ErrorCode.NoNode]);
});

test("a long read sees no write that commits meanwhile, and short reads pass it", () => {
  const { rig, owner, other } = started();
  const reader = rig.connect();
  other.send(list);
  owner.send(encoded(op.delete(`/top/${CHILDREN - 1}`)));
  rig.turn();
  reader.send(get("/value"));
  turnsUntil(rig, () => reader.frames.length === 1);
  expect([other.frames, owner.frames]).toEqual([[], []]);
  rig.settle();
  other.send(list);
  rig.settle();
  expect([takeListing(other), takeListing(other)]).toEqual([CHILDREN, CHILDREN - 1]);
});

test("a long read between a connection's writes sees the first and not the second", () => {
  const { rig, owner } = started();
  owner.send(get("/value"), create("/top/first"), list, create("/top/second"));
  rig.settle();
  expect(owner.frames).toHaveLength(4);
  owner.frames.splice(0, 2);
  expect(takeListing(owner)).toBe(CHILDREN + 1);
});

test("a long read ends with its connection, and lets writes go on", () => {
  const { rig, owner, other } = started();
  other.send(list);
  owner.send(set("/value", "new"));
  rig.turn();
  other.events.onClose();
  expect(turnsUntil(rig, () => owner.frames.length === 1)).toBeLessThan(4);
  expect(rig.replica.budgets.replies.heldBytes).toBe(0);
});

test("a long read holds room for its whole reply from the start", () => {
  const { rig, other } = started();
  other.send(list);
  rig.turn();
  expect(other.frames).toEqual([]);
  expect(rig.replica.budgets.replies.heldBytes).toBeGreaterThan(5 * CHILDREN);
});

test.each([
  ["long", [list]],
  ["short", times(100, () => get("/value"))],
  ["setWatches", [encoded(op.setWatches(0, { exist: times(8, (index) => `/none/${index}`) }))]],
])("the %s reads of 30 connections share the slices of a turn", (_, requests) => {
  const { rig, state } = started();
  const readers = times(30, () => rig.connect());
  let last = state.work;
  let most = 0;
  for (const reader of readers) reader.send(...requests);
  turnsUntil(
    rig,
    () => readers.every((reader) => reader.frames.length === requests.length),
    () => {
      most = Math.max(most, state.work - last);
      last = state.work;
    },
  );
  expect(most).toBeLessThan(5 * SLICE_WORK);
});

test("writes go on while long reads never end, and reads while long writes never end", () => {
  const { rig, owner, other } = started();
  const listers = times(3, () => rig.connect());
  // A plain listing is kept, so only the first would be long.
  const longList = encoded(op.filteredList("/top", ListFilter.Ephemeral));
  for (const lister of listers) lister.send(...times(20, () => longList));
  owner.send(...times(100, () => set("/value", "new")));
  turnsUntil(rig, () => owner.frames.length === 100);
  expect(listers.flatMap((lister) => lister.frames).length).toBeLessThan(10);
  rig.settle();

  owner.frames.length = 0;
  const multi = encoded(op.multi(times(100, () => op.setData("/value", "newer"))));
  owner.send(...times(20, () => multi));
  turnsUntil(rig, () => rig.replica.state.isMidWrite);
  other.send(get("/value"), longList);
  turnsUntil(rig, () => other.frames.length === 2);
  expect(owner.frames.length).toBeLessThan(5);
});

test("the watches of closed connections go a slice a turn", () => {
  const { rig, state } = started();
  const watchers = times(10, () => rig.connect());
  for (const watcher of watchers) watcher.send(...times(50, (index) => get(`/top/${index}`, true)));
  rig.settle();
  for (const watcher of watchers) watcher.events.onClose();
  expect(turnsUntil(rig, () => state.watchCounts().watches === 0)).toBeGreaterThan(20);
});

test("a long multi is screened a slice a turn, and refused in its place among the replies", () => {
  const { rig, owner } = started();
  rig.replica.shortOfMemory = true;
  owner.send(encoded(op.multi(times(500, (index) => op.create(`/new${index}`)))), get("/value"));
  expect(turnsUntil(rig, () => owner.frames.length === 2)).toBeGreaterThan(3);
  expect(owner.takeReplies()).toEqual([ErrorCode.OutOfMemory, "old"]);
});

test("an operator's reads wait for the end of a long write", async () => {
  const { rig, owner, state } = started();
  owner.send(removeAll);
  turnsUntil(rig, () => state.isMidWrite);
  const { reads } = rig.replica;
  const answers = [
    reads.read(() => Array.from(state.nodes()).filter(({ path }) => path.startsWith("/top/"))),
    reads.readLong(() => state.listSessions()),
  ];
  rig.settle();
  expect(await Promise.all(answers)).toMatchObject([[], [{ ephemerals: [] }, { ephemerals: [] }]]);
});

test("the events of a long write leave together", () => {
  const { rig, owner, other, state } = started();
  other.send(...times(100, (index) => get(`/top/${index}`, true)));
  rig.settle();
  other.frames.length = 0;
  const write = vi.spyOn(other, "write");
  owner.send(removeAll);
  turnsUntil(rig, () => state.isMidWrite);
  rig.settle();
  expect([write.mock.calls.length, other.frames.length]).toEqual([1, 100]);
});

test("an event for very many connections goes out over several turns, and a reply does not wait for it", () => {
  const rig = new Rig();
  const [writer, ...watchers] = times(601, () => rig.connect());
  writer.send(create("/flag"));
  rig.settle();
  for (const watcher of watchers) watcher.send(get("/flag", true));
  rig.settle();
  const told = () => watchers.filter((watcher) => watcher.frames.length === 2).length;
  writer.send(set("/flag", "up"));
  turnsUntil(rig, () => told() > 0);
  expect([told(), writer.frames.length]).toEqual([256, 2]);
  rig.settle();
  expect(told()).toBe(600);
});
