import fc from "fast-check";
import { expect, test } from "vitest";
import { op } from "../client/index.js";
import { CreateMode } from "../protocol/codes.js";
import { Writer } from "../protocol/writer.js";
import { Applier } from "../server/proposals/applier.js";
import { beginCommand, CommandKind, writeSessionGeneration } from "../server/proposals/commands.js";
import { bodyOf, chunksOf, restore, Rig } from "./testing/rig.js";

const WRITES = 12;
const applier = new Applier({ recipientOf: () => undefined }, { holdsState: false });

function apply(state, entry) {
  while (!applier.apply(state, entry));
}

/** A log entry with the writes from `from` on. Each appends a node to the queue, so a repeat would show. */
function entryOf(session, firstSequence, from, count) {
  const writer = new Writer();
  const frame = beginCommand(writer, CommandKind.Writes);
  writeSessionGeneration(writer, session);
  writer.int(firstSequence + from);
  for (let index = from; index < Math.min(from + count, WRITES); index++) {
    const write = op.create("/queue/", String(index), { mode: CreateMode.Sequential });
    const body = bodyOf(write);
    writer
      .int(4 + body.length)
      .int(write.opcode)
      .raw(body);
  }
  writer.endFrame(frame);
  return { index: 1, timeMs: 0, payload: writer.take() };
}

const queueOf = (visitor) => visitor.send(op.listWithStatsAndData("/queue")).data.map(Number);

test.each([0, 2 ** 31 - 5, 2 ** 32 - 5])(
  "writes numbered from %i apply once and in order, across snapshots",
  (first) => {
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.nat(WRITES), fc.nat(5), fc.boolean()), { maxLength: 20 }), (deliveries) => {
        const rig = new Rig();
        const visitor = rig.connect().create("/queue");
        visitor.session.nextSequence = first;
        for (const [from, count, restarts] of [...deliveries, [0, WRITES, false]]) {
          apply(rig.state, entryOf(visitor.session, first, from, count));
          if (restarts) rig.state = restore(chunksOf(rig.state));
        }
        expect(queueOf(visitor)).toEqual([...Array(WRITES).keys()]);
      }),
      { seed: 7, numRuns: 30 },
    );
  },
);

test("a new connection starts its numbers afresh, and the old one's writes no longer apply", () => {
  const rig = new Rig();
  const visitor = rig.connect().create("/queue");
  const { session } = visitor;
  apply(rig.state, entryOf(session, 0, 0, 1));
  const late = entryOf(session, 0, 0, 3);
  const { zxid } = rig.state;
  rig.state.attachSession(session, 5000, []);
  apply(rig.state, late);
  expect([rig.state.zxid, session.timeoutMs]).toEqual([zxid, 5000]);
  apply(rig.state, entryOf(session, 0, 0, 2));
  expect(queueOf(visitor)).toEqual([0, 0, 1]);
});

test("closing a session deletes its own ephemerals under one zxid, and ends its writes", () => {
  const rig = new Rig();
  const [leaving, staying] = [rig.connect(), rig.connect()];
  const ephemeral = { mode: CreateMode.Ephemeral };
  for (const path of ["/a", "/ab", "/taken"]) leaving.send(op.create(path, "", ephemeral));
  staying.send(op.multi([op.delete("/taken"), op.create("/taken", "", ephemeral)]));
  expect([leaving.send(op.getEphemerals("/")), leaving.send(op.getEphemerals("/ab"))]).toEqual([
    ["/a", "/ab"],
    ["/ab"],
  ]);
  const { zxid } = rig.state;
  rig.state.closeSession(leaving.session, 0);
  expect(staying.send(op.getChildren2("/"))).toMatchObject({
    children: ["zookeeper", "taken"],
    stat: { pzxid: zxid + 1 },
  });
  expect(leaving.attempt(op.create("/late", "", ephemeral))).toBe("SessionExpired");
  expect(rig.state.counts()).toMatchObject({ sessions: 1, ephemerals: 1 });
});

test("a closed session's id is not given out again after a restore", () => {
  const rig = new Rig();
  const { session } = rig.connect();
  rig.state.closeSession(session, 0);
  expect(new Rig(restore(chunksOf(rig.state))).connect().session.id).toBeGreaterThan(session.id);
});
