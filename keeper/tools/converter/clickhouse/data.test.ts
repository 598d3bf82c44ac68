import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../../../../raft/log/testing/scratch.js";
import { op } from "../../../client/index.js";
import { CreateMode, OpCode, Permission } from "../../../protocol/codes.js";
import { contentOf, Rig } from "../../../state/testing/rig.js";
import { readClickHouseData } from "./data.js";
import { CONTAINER, created, digestOf, inBlocks, inZstd, members, node } from "./testing/files.js";
import { openSession, record, request, snapshot, writeFiles } from "./testing/files.js";

const LOG = "changelog_1_100000.bin";
const ALICE = { scheme: "digest", id: `alice:${createHash("sha1").update("alice:secret").digest("base64")}` };
const OPEN = [{ permissions: 31, scheme: "world", id: "anyone" }];
const world = (perms) => [{ perms, scheme: "world", id: "anyone" }];
const login = (credential) => op.auth("digest", credential);
const close = op.raw(OpCode.Close);

async function read(files, { folder = scratchFolder(), ignoreDigest, ...rules } = {}) {
  writeFiles(folder, files);
  const warnings = [];
  const reporter = { progress() {}, warn: (text) => warnings.push(text) };
  const data = await readClickHouseData({ snapshotsFolder: folder, logsFolder: folder, rules, ignoreDigest }, reporter);
  const state = data.state.finish(data.zxid);
  const own = [...state.nodes()].filter(({ path }) => !path.startsWith("/zookeeper"));
  const nodes = Object.fromEntries(own.map((one) => [one.path, { ...one, data: String(one.data) }]));
  return { ...data, state, nodes, paths: Object.keys(nodes).slice(1).sort(), warnings };
}

/** A log that opens session 1 and goes on at entry 2. An operation may come with its entry's fields. */
function logOf(...operations) {
  return [openSession(30_000), ...operations].map((one, at) => {
    const [operation, fields] = [one].flat();
    return request(operation, { index: at + 1, ...(at === 0 && { session: -1 }), ...fields });
  });
}
const replay = (operations, options) => read({ [LOG]: logOf(...operations) }, options);

// A child comes before its parent, and the root last.
const TREE = [
  created("/a/lock", 7, { owner: 3 }),
  node("/keeper"),
  created("/a", 4, { data: "value", mzxid: 5, mtime: 5000, version: 1, aversion: 2, aclId: 1 }),
  created("/😀", 8),
  node("/", { numChildren: 3, cversion: 3, sequence: 2, pzxid: 8 }),
];
Object.assign(TREE[2], { numChildren: 1, cversion: 90, sequence: 41, pzxid: 7 });
const CONTENT = {
  index: 20,
  zxid: 9,
  nodes: TREE,
  acls: { 1: [{ perms: 31, ...ALICE }] },
  sessions: [{ id: 3, timeoutMs: 30_000, identities: [ALICE] }],
  nextSession: 6,
};
const snapshotOf = (fields) => ({ "snapshot_20.bin": inBlocks(snapshot({ ...CONTENT, ...fields })) });

describe("a snapshot", () => {
  test.each([
    [3, undefined],
    [4, undefined],
    [5, 2],
    [6, 4],
    [7, 4],
    [8, 5],
    [9, 5],
  ])("of version %i converts alike from zstd and from blocks", async (version, digestVersion) => {
    const bytes = snapshot({ ...CONTENT, version, digest: digestVersion && digestOf(TREE, digestVersion) });
    const { nodes, state, digest } = await read({ "snapshot_20_00c0ffee00c0ffee.bin.zstd": inZstd([bytes]) });
    // The content decides, and not the name.
    const other = await read({ "snapshot_20.bin.zstd": inBlocks(bytes, 100) });
    expect(contentOf(other.state)).toEqual(contentOf(state));
    expect([digest, state.zxid]).toEqual(version < 5 ? ["not in the files", 20] : ["verified", 9]);
    expect(nodes["/a"]).toEqual({
      ...{ path: "/a", data: "value", acl: [{ permissions: 31, ...ALICE }], lifetime: { kind: "persistent" } },
      ...{ czxid: 4, mzxid: 5, pzxid: 7, ctime: 4000, mtime: 5000, version: 1, aversion: 2, childrenCreated: 41 },
    });
    expect([nodes["/a/lock"].lifetime, nodes["/😀"].acl]).toEqual([{ kind: "ephemeral", sessionId: 3n }, OPEN]);
    const visitor = new Rig(state).connect(ALICE);
    expect(visitor.send(op.create("/a/n-", "", { mode: CreateMode.Sequential }))).toBe("/a/n-0000000041");
    expect(Array.from(state.sessions(), ({ id }) => id)).toEqual([3n, 6n]);
  });

  test("keeps TTLs, containers, names that are not UTF-8 and ids from ZooKeeper", async () => {
    const id = -(2n ** 62n) - 5n;
    const odd = Buffer.of(0x2f, 0xff);
    const nodes = [node("/"), node("/keeper"), node("/t", { ttl: 500 }), node("/c", { owner: CONTAINER }), node(odd)];
    nodes.push(node("/e", { owner: id }), node("/orphan", { owner: 4 }), node("/zookeeper"));
    const sessions = [{ id, timeoutMs: 4000 }];
    const result = await read(snapshotOf({ nodes, sessions, nextSession: 2n ** 60n, digest: digestOf(nodes, 5) }));
    expect(["/t", "/c", "/e"].map((path) => result.nodes[path].lifetime)).toEqual([
      { kind: "ttl", ttlMs: 500 },
      { kind: "container" },
      { kind: "ephemeral", sessionId: id },
    ]);
    const exists = Buffer.concat([Buffer.of(0, 0, 0, 2), odd, Buffer.of(0)]);
    expect(new Rig(result.state).connect().exchange(OpCode.Exists, exists).error).toBe(0);
    expect(result.warnings).toContain('The ephemeral node "/orphan" is left out, since its session has ended');
  });

  test("is the one with the highest number that is not marked as unfinished", async () => {
    const others = { "snapshot_9.bin": Buffer.of(1), "snapshot_100.bin": Buffer.of(1), "tmp_snapshot_100.bin": [] };
    expect((await read({ ...snapshotOf(), ...others })).paths).toEqual(["/a", "/a/lock", "/😀"]);
  });

  const whole = snapshot(CONTENT);
  test.each([
    ["version 10", snapshotOf({ version: 10 }), "it has version 10"],
    ["another index", snapshotOf({ index: 21 }), "it ends at entry 21"],
    ["a wrong digest", snapshotOf({ digest: digestOf(TREE.slice(1), 5) }), "the data does not match the digest"],
    ["a missing parent", snapshotOf({ nodes: TREE.toSpliced(2, 1) }), 'it lacks the node "/a"'],
    ["a node twice", snapshotOf({ nodes: [...TREE, TREE[0]] }), 'it has the node "/a/lock" twice'],
    ["an empty name", snapshotOf({ nodes: [...TREE, node("//a")] }), 'the path "//a" has an empty name'],
    ["data under /keeper", snapshotOf({ nodes: [...TREE, node("/keeper/a")] }), 'it has data at "/keeper/a"'],
    ["a child of an ephemeral", snapshotOf({ nodes: [...TREE, node("/a/lock/b")] }), "cannot import the node"],
    ["a missing ACL", snapshotOf({ acls: {} }), "a node has the ACL 1"],
    ["a missing end", { "snapshot_20.bin": inBlocks(whole.subarray(0, -3)) }, "it ends in the middle"],
    ["more after its end", { "snapshot_20.bin": inBlocks(Buffer.concat([whole, whole])) }, "it goes on after its end"],
    ["a damaged block", { "snapshot_20.bin": inBlocks(whole).fill(9, 60, 64) }, "a compressed block has a wrong"],
    ["unfinished zstd", { "snapshot_20.bin": inZstd([whole], { ended: false }) }, "its zstd is damaged"],
  ])("with %s is refused by name", async (_, files, reason) => {
    await expect(read(files)).rejects.toThrow(`snapshot_20.bin cannot be converted: ${reason}`);
  });

  test("with a wrong digest can be taken anyway, and one of an unknown version is not judged", async () => {
    const wrong = await read(snapshotOf({ digest: { version: 5, value: 1n } }), { ignoreDigest: true });
    const unknown = await read(snapshotOf({ digest: { version: 6, value: 1n } }));
    expect([wrong.digest, unknown.digest]).toEqual(["different", "of a version that cannot be checked"]);
  });
});

describe("the log", () => {
  const write = (path, index, term = 1) => request(op.create(path), { index, term });
  const [a, b, c] = ["/a", "/b", "/c"].map((path, at) => write(path, at + 1));

  test("has the checksum that ClickHouse's sipHash64 gives", () => {
    const ping = request(op.ping(), { index: 7, zxid: 5, time: 1_700_000_000_000 });
    expect(ping.toString("hex", 0, 8)).toBe("2ef17cef5f43a7d1");
  });

  test("gives the Stats that its digest states, and the same state as a snapshot at its end", async () => {
    const before = [
      node("/keeper"),
      node("/", { numChildren: 2, cversion: 1, sequence: 1, pzxid: 2 }),
      created("/q", 2),
    ];
    const after = [
      ...before.slice(0, 2),
      // Three creates, a set, a remove and a session's end each count. Only the creates move the pzxid.
      created("/q", 2, { numChildren: 1, cversion: 6, sequence: 3, pzxid: 5, aversion: 1, aclId: 1 }),
      created("/q/n-0000000000", 3, { data: "new", version: 1, mzxid: 6, mtime: 6000 }),
    ];
    const log = logOf(
      [op.create("/q"), { digest: digestOf(before, 5) }],
      op.create("/q/n-", "old", { mode: CreateMode.Sequential }),
      op.create("/q/gone"),
      op.create("/q/e-", "", { mode: CreateMode.EphemeralSequential }),
      op.setData("/q/n-0000000000", "new", 0),
      op.delete("/q/gone"),
      op.setAcl("/q", world(Permission.Read)),
      [close, { digest: digestOf(after, 5) }],
      [openSession(7000), { session: -1 }],
    );
    const replayed = await read({ [LOG]: log });
    const end = { index: 10, zxid: 9, nodes: after, acls: { 1: world(1) }, nextSession: 3 };
    const loaded = await read({
      "snapshot_10.bin": inBlocks(snapshot({ ...end, sessions: [{ id: 2, timeoutMs: 7000 }] })),
    });
    expect(replayed.digest).toBe("verified");
    expect(contentOf(replayed.state)).toEqual(contentOf(loaded.state));
  });

  const [ephemeral, sequential] = [{ mode: CreateMode.Ephemeral }, { mode: CreateMode.Sequential }];
  const tree = [op.create("/a"), op.create("/a/b")];
  const guarded = [login("alice:secret"), op.create("/a", "", { acl: [{ perms: 31, scheme: "auth", id: "" }] })];
  const as = (session, operation) => [operation, { session }];
  test.each([
    ["failed creates", [op.create("/a/b"), op.create("/keeper/a"), op.create("a"), op.create("")], []],
    [
      "a name that ZooKeeper forbids",
      [op.create("/.."), op.create("/../"), op.create("/../", "", sequential)],
      ["/..", "/../0000000000"],
    ],
    [
      "children of what can have none",
      [op.create("/e", "", ephemeral), op.createTtl("/t", "", 9), op.create("/e/a"), op.create("/t/a")],
      ["/e", "/t"],
    ],
    [
      "failed removes",
      [...tree, op.delete("/a"), op.delete("/a/b", 1), op.tryRemove("/a"), op.removeRecursive("/a", 1)],
      ["/a", "/a/b"],
    ],
    ["a recursive remove", [...tree, op.removeRecursive("/", 9), op.removeRecursive("/a", 2)], []],
    [
      "a multi that fails late",
      [
        ...tree,
        op.multi([op.removeRecursive("/a", 9), op.create("/s", "", sequential), op.check("/a")]),
        op.create("/s", "", sequential),
      ],
      ["/a", "/a/b", "/s0000000001"],
    ],
    [
      "parts that do nothing",
      [
        ...tree,
        op.multi([
          op.createIfNotExists("/a"),
          op.tryRemove("/x/y"),
          op.removeRecursive("/x", 1),
          op.checkNotExists("/a", 5),
          op.create("/c"),
        ]),
      ],
      ["/a", "/a/b", "/c"],
    ],
    [
      "a check of Keeper's own cversion",
      [
        ...tree,
        op.setData("/a/b", ""),
        op.multi([op.checkStat("/a", { cversion: 1 }), op.create("/x")]),
        op.multi([op.checkStat("/a", { cversion: 2, numChildren: 1 }), op.create("/y")]),
      ],
      ["/a", "/a/b", "/y"],
    ],
    ["reads", [op.getData("/"), op.sync(), op.ping(), op.multiRead([op.stat("/")]), op.reconfig({ leaving: "2" })], []],
    [
      "identities",
      [...guarded, op.create("/a/own"), as(2, op.create("/a/other")), as(2, op.delete("/a/own"))],
      ["/a", "/a/own"],
    ],
    [
      "ACLs",
      [op.create("/a", "", { acl: [] }), op.create("/b", "", { acl: [{ perms: 31, scheme: "ip", id: "::1" }] })],
      ["/a"],
    ],
    [
      "a session's end",
      [op.create("/e", "", ephemeral), op.delete("/e"), op.create("/e"), op.create("/f", "", ephemeral), close],
      ["/e"],
    ],
    [
      "the collectors",
      [
        op.createTtl("/t", "", 1500),
        as(-2, op.tryRemove("/t")),
        op.createTtl("/u", "", 5),
        as(-2, op.tryRemove("/u")),
        op.createContainer("/c"),
        as(-3, op.tryRemove("/c")),
        as(-3, op.tryRemove("/t")),
      ],
      ["/t"],
    ],
  ])("decides %s as ClickHouse Keeper does", async (_, operations, paths) => {
    expect((await replay(operations)).paths).toEqual(paths);
  });

  test("follows the settings for ACLs", async () => {
    const superDigest = `super:${createHash("sha1").update("super:word").digest("base64")}`;
    const operations = [...guarded, as(2, login("super:word")), as(2, op.create("/a/b")), as(3, op.delete("/a"))];
    expect((await replay(operations)).paths).toEqual([]);
    expect((await replay(operations, { checkNodeAclOnRemove: true })).paths).toEqual(["/a"]);
    expect((await replay(operations, { superDigest })).paths).toEqual(["/a", "/a/b"]);
    expect((await replay(guarded, { clearsAcls: true })).nodes["/a"].acl).toEqual(OPEN);
  });

  test("lets the digests decide, whatever the settings are", async () => {
    const at = (operation, value) => [operation, { session: 2, digest: { version: 3, value } }];
    const steps = [...guarded, at(op.ping(), 1n), at(op.create("/a/admitted"), 2n), at(op.create("/refused"), 2n)];
    expect((await replay(steps)).paths).toEqual(["/a", "/a/admitted"]);
    await expect(replay([...steps, at(op.delete("/refused"), 3n)])).rejects.toThrow(
      "entry 7: its digest shows a change",
    );
  });

  test("goes on from the snapshot, with its identities, across both kinds of file", async () => {
    const own = (path, index) => request(op.create(path), { index, session: 3 });
    const trace = Buffer.from("\0\0\0\x004bf92f35-77b3-4da6-a3ce-929d0e0e4736\n1\n\n3\n");
    const { paths, history, state } = await read({
      ...snapshotOf(),
      "changelog_1_18.bin": Buffer.from("not needed"),
      "changelog_19_22.bin.zstd": inZstd([own("/old", 19), own("/old", 20), own("/a/b", 21), own("/a/c", 22)]),
      "changelog_23_100022.bin": [
        record({ index: 23, term: 2, type: 2 }, members([3, 1, 2], [4])),
        request(op.create("/traced"), { index: 24, term: 2, tail: trace }),
      ],
    });
    expect(paths).toEqual(["/a", "/a/b", "/a/c", "/a/lock", "/traced", "/😀"]);
    expect([history.last, state.zxid]).toEqual([{ index: 24, term: 2, voters: [1, 2, 3] }, 24]);
  });

  test("drops an entry that was replaced, and all after it", async () => {
    const { paths, history } = await read({
      [LOG]: [a, b, c, record({ index: 4, type: 2 }, members([9])), write("/d", 2, 2), write("/e", 3, 2)],
      "changelog_3_9.bin": write("/f", 3, 3),
    });
    expect([paths, history.last]).toEqual([["/a", "/d", "/f"], { index: 3, term: 3, voters: [] }]);
  });

  test("may hold replaced entries of an older term that lie beyond the snapshot", async () => {
    const entry = (name, index, term) => request(op.create(`/${name}`), { index, term, session: 3 });
    const log = [entry("lost", 20, 1), entry("lost-too", 21, 1), entry("old", 20, 2), entry("kept", 21, 2)];
    const { paths } = await read({ ...snapshotOf({ term: 2 }), "changelog_20_99.bin": log });
    expect(paths).toEqual(["/a", "/a/lock", "/kept", "/😀"]);
  });

  test("may be cut off at any byte", async () => {
    const folder = scratchFolder();
    for (let length = 1; length < c.length - 20; length += 11) {
      const { paths, warnings } = await read(
        { [LOG]: [a, b, c.subarray(0, length), Buffer.alloc(length & 8)] },
        { folder },
      );
      expect([paths, warnings]).toEqual([["/a", "/b"], [expect.stringContaining("partly written")]]);
    }
    const packed = inZstd([a, b, c], { ended: false });
    expect((await read({ [`${LOG}.zstd`]: packed })).paths).toEqual(["/a", "/b", "/c"]);
    expect((await read({ [`${LOG}.zstd`]: packed.subarray(0, -9) })).paths).toEqual(["/a", "/b"]);
  });

  const damaged = (at) => Buffer.from(b).fill(0x7f, at, at + 1);
  test.each([
    ["a changed byte", [a, damaged(60), c], "its record number 2 is damaged, and sound ones follow it"],
    ["a length that points past its end", [a, damaged(30), c], "its record number 2 is damaged"],
    ["a gap", [a, c], "the entries from 2 to 2 are missing"],
    ["no beginning", [b, c], "the entries from 1 to 1 are missing"],
    ["a falling term", [write("/a", 1, 2), b], "entry 2 has term 1"],
    ["a newer version", [record({ index: 1, version: 3 }, Buffer.of())], "it has version 3"],
    ["an unknown opcode", [request(op.raw(777), { index: 1 })], "entry 1: it has the unknown opcode 777"],
    ["a batch", [request(op.ping(), { index: 1, session: -9 })], "entry 1: its layout is not that of one request"],
    ["unknown fields", [request(op.ping(), { index: 1, tail: Buffer.alloc(9) })], "entry 1: its lengths do not add up"],
    [
      "a wrong digest",
      [request(op.ping(), { index: 1, digest: { version: 4, value: 1n } })],
      "the data does not match",
    ],
  ])("with %s is refused by name", async (_, records, reason) => {
    await expect(read({ [LOG]: records })).rejects.toThrow(`${LOG} cannot be converted: ${reason}`);
  });

  test("with a lost file before an empty one is refused, as are empty folders", async () => {
    await expect(read({ [LOG]: a, "changelog_5_9.bin": [] })).rejects.toThrow("the entries from 2 to 4 are missing");
    await expect(read({})).rejects.toThrow("holds no snapshot of ClickHouse Keeper");
  });
});

describe("changed bytes give a state, or a refusal that names the file", () => {
  const seeded = { seed: 9181, numRuns: Number(process.env.FUZZ_RUNS ?? 60) };
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const changed = (bytes, list) => {
    const copy = Buffer.from(bytes);
    for (const [place, byte] of list) copy[place % copy.length] = byte;
    return copy;
  };
  const operations = [
    login("alice:secret"),
    op.create("/a", "value", { acl: [{ perms: 31, scheme: "auth", id: "" }] }),
    op.multi([
      op.createTtl("/a/t", "", 9),
      op.checkStat("/a", {}),
      op.create("/a/e", "", { mode: 3 }),
      op.delete("/a/t"),
    ]),
    op.setAcl("/a", world(31)),
    op.removeRecursive("/a", 5),
    close,
  ];
  const log = logOf(...operations);

  test.each([
    ["a snapshot", "snapshot_20.bin", (list) => inBlocks(changed(snapshot(CONTENT), list))],
    ["zstd", "snapshot_20.bin", (list) => changed(inZstd([snapshot(CONTENT)]), list)],
    ["records", LOG, (list) => changed(Buffer.concat(log), list)],
    [
      "requests under right checksums",
      LOG,
      (list) => {
        const at = list[0][1] % log.length;
        return log.with(at, record({ index: at + 1 }, changed(log[at].subarray(37), list)));
      },
    ],
  ])("in %s", async (_, name, make) => {
    const folder = scratchFolder();
    await fc.assert(
      fc.asyncProperty(changes, async (list) => {
        const outcome = await read({ [name]: make(list) }, { folder }).then(({ nodes }) => nodes["/"].path, String);
        expect(outcome).toMatch(new RegExp(`^/$|/${name} cannot be converted: `));
      }),
      seeded,
    );
  });
});
