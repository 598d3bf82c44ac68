import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CREATOR_ACL, op } from "../../client/index.js";
import { extendedPart } from "../../client/operations.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { createState, finish, requestKind } from "../index.js";
import { bodyOf, chunksOf, contentOf, digestIdentity, flagsWithout, LOCAL, restore, Rig } from "../testing/rig.js";

const PATHS = ["/", "", "/a", "/a/b", "/a/", "/é", "/keeper", "/keeper/availability_zone", "/zookeeper/config"];
const ACL = [...CREATOR_ACL, { perms: 31, scheme: "ip", id: "::1/64" }, { perms: 15, scheme: "world", id: "anyone" }];
const WATCH = { watch: true };

const partsFor = (path) => [
  ...[0, 1, 2, 3].map((mode) => op.create2(path, "data", { mode })),
  op.create(path, null, { acl: ACL }),
  op.createContainer(path),
  op.createTtl(path, "", 5),
  op.createIfNotExists(path),
  op.setData(path, "new"),
  op.delete(path),
  op.tryRemove(path),
  op.removeRecursive(path, 50),
  op.check(path),
  op.checkNotExists(path),
  op.checkStat(path, { version: 0 }),
];
const extendedPartsFor = (path) => [
  op.setAcl(path, ACL),
  extendedPart.checkSubtree(path, { nodes: 0, digest: 0 }),
  extendedPart.raiseSequence(path, 40),
  ...[0, 1, 2, 4, 5].map((mode) => extendedPart.recreate(path, "old", { mode, ttlMs: 5, owner: 1n, version: 3 })),
];
const readPartsFor = (path) => [
  ...[op.stat, op.getData, op.getChildren, op.getChildren2, op.listWithStatsAndData].map((read) => read(path, WATCH)),
  op.filteredList(path, 1),
  op.listRecursive(path, 10),
];
const othersFor = (path) => [
  op.setAcl(path, ACL),
  ...[op.getAcl, op.getEphemerals, op.getAllChildrenNumber, op.checkWatches, op.removeWatches].map((read) =>
    read(path),
  ),
  op.addWatch(path, { recursive: true }),
  op.setWatches(3, { data: [path], child: [path] }),
  op.setWatches2(3, { exist: [path], persistent: [path] }),
  op.whoAmI(),
  op.reconfig({ joining: "server.2=two:9234;learner;3" }),
  op.reconfig({ newMembers: "server.1=[::1]:9234:0;2181" }),
];

const [part, extended, readPart, other] = [partsFor, extendedPartsFor, readPartsFor, othersFor].map((build) =>
  fc.constantFrom(...PATHS.flatMap(build)),
);
const sound = fc.oneof(
  part,
  readPart,
  other,
  fc.array(part, { maxLength: 4 }).map(op.multi),
  fc.array(fc.oneof(part, extended), { maxLength: 4 }).map(op.extendedMulti),
  fc.array(readPart, { maxLength: 4 }).map(op.multiRead),
);
const OPCODES = Object.values(OpCode).filter((opcode) => requestKind(opcode) !== undefined);

/** Mostly sound requests with a little damage, which get much further than noise does. */
const request = fc
  .record({
    operation: sound,
    opcode: fc.option(fc.constantFrom(...OPCODES), { freq: 2 }),
    edits: fc.array(fc.tuple(fc.nat(999), fc.oneof(fc.constantFrom(0, 1, 2, 0x2f, 0x7f, 0x80, 0xff), fc.nat(255))), {
      maxLength: 2,
    }),
    cut: fc.nat(600),
    damaged: fc.boolean(),
  })
  .map(({ operation, opcode, edits, cut, damaged }) => {
    const bytes = bodyOf(operation);
    if (!damaged) return { opcode: operation.opcode, bytes };
    for (const [at, value] of edits) bytes[at % bytes.length] = value;
    return {
      opcode: edits.length === 0 ? (opcode ?? operation.opcode) : operation.opcode,
      bytes: bytes.subarray(0, cut),
    };
  });

test("no bytes make a request throw, and servers with different settings apply them alike", () => {
  const featureFlags = flagsWithout("multi_watches", "try_remove");
  const errors = new Set();
  fc.assert(
    fc.property(fc.array(request, { minLength: 200, maxLength: 200 }), (requests) => {
      const origin = new Rig().connect(digestIdentity("alice"));
      const { state } = origin.rig;
      // It holds no connection, so it answers no read and encodes no reply.
      const replica = createState({ ...LOCAL, featureFlags, availabilityZone: "east", sliceWork: 1 }, 2);
      const session = replica.openSession(origin.session.password, origin.session.timeoutMs, origin.session.identities);
      origin.keeperDialect = true;
      for (const { opcode, bytes } of requests) {
        finish(replica.screen(opcode, new Reader(bytes), featureFlags, true));
        const { error } = origin.exchange(opcode, bytes);
        errors.add(error);
        if (requestKind(opcode) === "write") {
          deepStrictEqual(
            finish(replica.write(session, opcode, new Reader(bytes), origin.rig.nowMs, undefined)),
            error,
          );
        }
        deepStrictEqual(state.digest, replica.digest);
      }
      deepStrictEqual(contentOf(restore(chunksOf(state))), contentOf(replica));
      origin.dropWatches();
      deepStrictEqual(state.watchCounts(), { watches: 0, paths: 0, callers: 0 });
    }),
    { seed: 5, numRuns: Number(process.env.FUZZ_RUNS ?? 50) },
  );
  const { Ok, MarshallingError, BadArguments, InvalidAcl, NoAuth, NodeExists } = ErrorCode;
  expect([...errors]).toEqual(
    expect.arrayContaining([Ok, MarshallingError, BadArguments, InvalidAcl, NoAuth, NodeExists]),
  );
});

test("a request that pauses at every node gives the same reply, events and state as one that never pauses", () => {
  fc.assert(
    fc.property(fc.array(request, { minLength: 200, maxLength: 200 }), (requests) => {
      const [whole, sliced] = [Infinity, 1].map((sliceWork) => {
        const visitor = new Rig(createState({ ...LOCAL, sliceWork }, 1)).connect(digestIdentity("alice"));
        visitor.keeperDialect = true;
        return requests.map(({ opcode, bytes }) => [
          visitor.exchange(opcode, bytes),
          visitor.heard(),
          visitor.rig.state.digest,
        ]);
      });
      deepStrictEqual(sliced, whole);
    }),
    { seed: 6, numRuns: Number(process.env.FUZZ_RUNS ?? 20) },
  );
});

test("a multi that is cut short anywhere changes nothing", () => {
  const visitor = new Rig().connect();
  const bytes = bodyOf(op.multi([op.create("/a"), op.setData("/a", "x"), op.create("/b")]));
  for (let length = 0; length < bytes.length; length++) {
    expect(visitor.exchange(OpCode.Multi, bytes.subarray(0, length)).error).toBe(ErrorCode.MarshallingError);
  }
  expect(visitor.send(op.getChildren2("/"))).toMatchObject({
    children: ["zookeeper"],
    stat: { cversion: -1, pzxid: 0 },
  });
});
