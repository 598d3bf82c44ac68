import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CREATOR_ACL, op } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { viewOf } from "../bytes.js";
import { copyAndHash } from "../hashing.js";
import { createState, importState } from "../index.js";
import { chunksOf, contentOf, digestIdentity, flagsWithout, imported, LOCAL } from "../testing/rig.js";
import { restore, Rig, storedNode } from "../testing/rig.js";
import { anySteps, Player } from "../testing/steps.js";

const MEMBER = { id: 1, host: "one", port: 9234, voter: true, priority: 1 };

/** Holds every kind of record and optional field. */
function sampleState() {
  const rig = new Rig();
  const visitor = rig.connect(digestIdentity("alice"));
  rig.state.setMembers([MEMBER], rig.nowMs);
  visitor.send(op.reconfig({ joining: "server.2=two:9234:0:observer;2181" }));
  visitor.send(op.createContainer("/box", null));
  visitor.send(op.createTtl("/box/ttl", "brief", 5000));
  visitor.send(op.create("/box/é", "", { mode: CreateMode.EphemeralSequential }));
  visitor.send(op.setData("/box/ttl", "longer than eight bytes"));
  visitor.send(op.setAcl("/box", CREATOR_ACL));
  visitor.session.nextSequence = 2 ** 32 - 1;
  return rig.state;
}

test("a capture is the state at its start, whatever is written while it runs", () => {
  const ballast = Buffer.alloc(200_000);
  const room = Buffer.alloc(256 * 1024);
  fc.assert(
    fc.property(anySteps(60), anySteps(80), fc.integer({ min: 1, max: 20 }), (before, during, stepsPerChunk) => {
      const player = new Player();
      const { state } = player.rig;
      // Each of these ends a chunk, so the scan pauses between the nodes that the steps make.
      const filler = player.rig.connect();
      for (const [index, step] of before.entries()) {
        if (index % 15 === 0) filler.send(op.create(`/ballast${index}`, ballast));
        player.play(step);
      }
      const expected = contentOf(state);
      const capture = state.capture();
      const chunks = [];
      const next = () => {
        const chunk = capture.next(stepsPerChunk % 2 === 0 ? room : undefined);
        // The room is the caller's again, whatever else the capture holds.
        const copy = chunk && Buffer.from(chunk);
        room.fill(0);
        return copy;
      };
      for (const [index, step] of during.entries()) {
        player.play(step);
        if (index % stepsPerChunk === 0) chunks.push(next());
      }
      do chunks.push(next());
      while (chunks.at(-1) !== undefined);
      capture.release();
      deepStrictEqual(contentOf(restore(chunks.filter((chunk) => chunk !== undefined))), expected);
    }),
    { seed: 3, numRuns: 80 },
  );
});

test("a server that was restored midway ends where one that ran all along does", () => {
  fc.assert(
    fc.property(anySteps(80), anySteps(80), (before, after) => {
      const [steady, restored] = [new Player(), new Player()];
      for (const player of [steady, restored]) before.forEach((step) => player.play(step));
      restored.rig.state = restore(chunksOf(restored.rig.state), {
        ...LOCAL,
        featureFlags: flagsWithout("multi_read"),
      });
      for (const step of after) {
        deepStrictEqual([restored.play(step), restored.rig.state.digest], [steady.play(step), steady.rig.state.digest]);
      }
      deepStrictEqual(contentOf(restored.rig.state), contentOf(steady.rig.state));
    }),
    { seed: 4, numRuns: 50 },
  );
});

test("sessions, members, ACLs and every kind of node come back", () => {
  const state = sampleState();
  expect(contentOf(restore(chunksOf(state)))).toEqual(contentOf(state));
});

test("a capture that was given up makes way for the next", () => {
  const state = sampleState();
  const first = state.capture();
  expect(() => state.capture()).toThrow("has not been released");
  first.release();
  expect(first.next()).toBeUndefined();
  expect(restore(chunksOf(state)).digest).toBe(state.digest);
});

describe("damage", () => {
  test("a changed byte is refused, or changes nothing", () => {
    const state = sampleState();
    const [chunk, ...others] = chunksOf(state);
    expect(others).toEqual([]);
    let refused = 0;
    for (let at = 0; at < chunk.length; at++) {
      const damaged = Buffer.from(chunk);
      damaged[at] ^= 0x04;
      let content;
      try {
        content = contentOf(restore([damaged]));
      } catch {
        refused++;
        continue;
      }
      expect(content, `byte ${at}`).toEqual(contentOf(state));
    }
    expect(refused).toBeGreaterThan(chunk.length - 10);
  });

  test("a state that is cut short, runs on or has another version is refused by name", () => {
    const [chunk] = chunksOf(sampleState());
    expect(() => restore([])).toThrow("cut short");
    expect(() => restore([chunk.subarray(0, -1)])).toThrow("cut short");
    expect(() => restore([chunk, chunk])).toThrow("after its end");
    expect(() => restore([Buffer.of(2, ...chunk.subarray(1))])).toThrow("format version 2");
  });
});

describe("the digest", () => {
  // Snapshots hold it, so a change here would make every existing one unreadable.
  test("of a known state never changes", () => {
    expect(sampleState().digest).toBe(1795667518);
  });

  test("tells apart states that differ in one field of one node", () => {
    const numbers = ["czxid", "mzxid", "pzxid", "ctime", "mtime", "version", "aversion", "childrenCreated"];
    const variants = [
      {},
      ...numbers.map((field) => ({ [field]: 1 })),
      { mzxid: 2 ** 32 },
      { path: "/b" },
      ...[null, Buffer.of(0), Buffer.of(1), Buffer.alloc(8), Buffer.alloc(8, 1)].map((data) => ({ data })),
      { acl: [{ permissions: 1, scheme: "world", id: "anyone" }] },
      { lifetime: { kind: "container" } },
      ...[1, 2].map((ttlMs) => ({ lifetime: { kind: "ttl", ttlMs } })),
    ];
    const digests = variants.map((fields) => imported([storedNode("/a", fields)]).digest);
    expect(new Set(digests).size).toBe(variants.length);
  });

  test("tells apart all short values of small bytes", () => {
    const values = [Buffer.alloc(0)];
    for (let length = 1; length <= 17; length++) {
      for (let at = 0; at < length; at++) {
        for (let byte = at === 0 ? 0 : 1; byte <= 17; byte++) values.push(Buffer.alloc(length).fill(byte, at, at + 1));
      }
    }
    const target = new DataView(new ArrayBuffer(17));
    const hashes = values.map((value) => copyAndHash(viewOf(value), 0, value.length, target, 0));
    expect(new Set(hashes).size).toBe(values.length);
  });

  test("follows sessions, their sequence numbers and the members", () => {
    const rig = new Rig();
    const { state } = rig;
    const { session } = rig.connect();
    const changes = [
      () => undefined,
      () => (session.nextSequence = 1),
      () => state.addIdentities(session, [digestIdentity("alice")]),
      () => state.attachSession(session, 10_000, []),
      () => state.setMembers([MEMBER], 0),
      () => state.closeSession(session, 0),
    ];
    expect(new Set(changes.map((change) => (change(), state.digest))).size).toBe(changes.length);
  });

  test("ignores the order of creation, the hash seed and this server's settings", () => {
    const nodes = ["/a", "/b", "/c"].map((path) => storedNode(path));
    expect(imported(nodes.toReversed()).digest).toBe(imported(nodes).digest);
    const local = { featureFlags: flagsWithout("multi_read"), availabilityZone: "east", maxReplyBytes: 1 };
    expect(createState(local, 5).digest).toBe(createState(LOCAL, 6).digest);
  });
});

describe("an import", () => {
  test("keeps a session whose id uses all 64 bits, with its ephemerals", () => {
    const id = -0x7edcba9876543211n;
    const builder = importState(LOCAL, 1);
    builder.addSession(id, Buffer.alloc(16), 5000);
    builder.addNode(storedNode("/"));
    builder.addNode(storedNode("/lock", { lifetime: { kind: "ephemeral", sessionId: id } }));
    const rig = new Rig(restore(chunksOf(builder.finish(9))));
    const [session] = rig.state.sessions();
    const visitor = rig.connect();
    expect(visitor.send(op.stat("/lock")).ephemeralOwner).toBe(id);
    rig.state.closeSession(session, 0);
    expect(visitor.has("/lock")).toBe(false);
  });

  test.each([
    ["its parent is missing", storedNode("/a/b")],
    ["it is there twice", storedNode("/")],
    ["/keeper is reserved", storedNode("/keeper")],
    ["its session is missing", storedNode("/a", { lifetime: { kind: "ephemeral", sessionId: 5n } })],
    ["its TTL is out of range", storedNode("/a", { lifetime: { kind: "ttl", ttlMs: 0 } })],
  ])("refuses a node because %s", (reason, node) => {
    expect(() => imported([node])).toThrow(reason);
  });
});
