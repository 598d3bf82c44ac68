import { existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { SnapshotFolder } from "../../../snapshot/index.js";
import { OFFLINE_SETTINGS } from "../backup/seed.js";
import { ConfigFolder, type Files } from "../../config/testing/files.js";
import { restoreState } from "../../state/index.js";
import { Rig } from "../../state/testing/rig.js";
import { op } from "../../client/index.js";
import { convert, type ConvertOptions } from "./convert.js";
import { logFile, node, snapshotFile, txn } from "./testing/zookeeper-files.js";
import { adler32 } from "./zookeeper/adler32.js";
import { TreeDigest } from "./zookeeper/digest.js";
import { CONTAINER_OWNER, TTL_OWNER } from "./zookeeper/node.js";

const EPOCH = 2 ** 32;
const SESSION = 0x100_0abc_def0_0001n;
const PADDING = Buffer.alloc(100);
const NO_LOG = { snapshotOnly: true };

async function converted(files: Files, options: Partial<ConvertOptions> = {}) {
  const folder = new ConfigFolder(files);
  const outputFolder = folder.path("out");
  const warnings: string[] = [];
  const result = await convert(
    { snapshotsFolder: folder.dir, logsFolder: folder.dir, outputFolder, ...options },
    { progress: (text) => void text(), warn: (message) => warnings.push(message.replace(`${folder.dir}/`, "")) },
  ).catch((error) => {
    expect(existsSync(outputFolder)).toBe(false);
    throw error;
  });
  const snapshots = new SnapshotFolder({ folder: outputFolder });
  const builder = restoreState(OFFLINE_SETTINGS, 1);
  await snapshots.load((await snapshots.peek())[0], (chunk) => builder.push(chunk));
  const state = builder.finish();
  const nodes = Object.fromEntries([...state.nodes()].map((stored) => [stored.path, stored]));
  const paths = Object.keys(nodes).filter((path) => !/^\/($|zookeeper)/.test(path));
  return { ...result, warnings, state, nodes, paths: paths.sort() };
}

function flipped(bytes: Buffer, at: number, bit = 1) {
  const copy = Buffer.from(bytes);
  copy[at] ^= bit;
  return copy;
}

test("Adler-32 agrees with zlib's, in one piece and in two", () => {
  const bytes = Buffer.alloc(100_000, 0xff);
  const expected = deflateSync(bytes).subarray(-4).readUInt32BE();
  expect([adler32(bytes), adler32(bytes.subarray(777), adler32(bytes.subarray(0, 777)))]).toEqual([expected, expected]);
});

describe("a snapshot", () => {
  const acl = [{ permissions: 3, scheme: "ip", id: "10.0.0.0/8" }];
  const stat = { czxid: 1, mzxid: 2, pzxid: 3, ctime: 4, mtime: 5, version: 6, aversion: 7 };
  const nodes = [node("/a", { ...stat, cversion: 8, data: null, acl })];

  test.each([
    ["3.4", {}],
    ["3.6", { digest: { zxid: 0, value: 0n } }],
    ["3.9", { digest: { zxid: 0, value: 0n }, lastZxid: 9 }],
    ["3.9 without digests", { lastZxid: 9 }],
  ])("of %s keeps every field", async (_, trailers) => {
    const result = await converted({ "version-2/snapshot.9": snapshotFile({ nodes, ...trailers }) }, NO_LOG);
    const lifetime = { kind: "persistent" };
    expect(result.nodes["/a"]).toEqual({ path: "/a", ...stat, childrenCreated: 8, data: null, acl, lifetime });
    expect([result.state.zxid, result.digest]).toEqual([9, "not in the files"]);
  });

  test("keeps each kind of lifetime, and a counter that has turned negative goes on", async () => {
    const owners = [SESSION, CONTAINER_OWNER, TTL_OWNER + 500n, CONTAINER_OWNER + 353n];
    const nodes = [...owners.map((owner, at) => node(`/${at}`, { owner })), node("/old", { cversion: -(2 ** 31) })];
    const result = await converted({ "snapshot.1": snapshotFile({ nodes, sessions: [SESSION] }) }, NO_LOG);
    expect(owners.map((_, at) => result.nodes[`/${at}`].lifetime)).toEqual([
      { kind: "ephemeral", sessionId: SESSION },
      { kind: "container" },
      { kind: "ttl", ttlMs: 500 },
      { kind: "ttl", ttlMs: 353 },
    ]);
    expect(result.nodes["/old"].childrenCreated).toBe(2 ** 31);
  });

  test("may hold nodes larger than a read", async () => {
    const data = Buffer.alloc(3_000_000, "abc");
    const result = await converted({ "snapshot.1": snapshotFile({ nodes: [node("/big", { data })] }) }, NO_LOG);
    expect(result.nodes["/big"].data?.equals(data)).toBe(true);
  });

  test("keeps a sasl ACL, which admits its user alone", async () => {
    const nodes = [node("/hbase", { acl: [{ permissions: 31, scheme: "sasl", id: "hbase" }] })];
    const rig = new Rig((await converted({ "snapshot.1": snapshotFile({ nodes }) }, NO_LOG)).state);
    const write = (id: string) => rig.connect({ scheme: "sasl", id }).send(op.setData("/hbase", ""));
    expect(write("hbase").version).toBe(1);
    expect(() => write("kafka")).toThrow("NoAuth");
  });

  test("names what will not work as it did", async () => {
    const nodes = [
      node("/orphan", { owner: SESSION }),
      node("/kerberos", { acl: [{ permissions: 31, scheme: "sasl", id: "bob" }] }),
      node("/plugin", { acl: [{ permissions: 31, scheme: "custom", id: "bob" }] }),
      ...["", "/quota", "/quota/a", "/quota/a/zookeeper_limits"].map((path) => node(`/zookeeper${path}`)),
    ];
    expect((await converted({ "snapshot.1": snapshotFile({ nodes }) }, NO_LOG)).warnings).toEqual([
      expect.stringMatching(/session has ended are left out: 1, as at "\/orphan"/),
      expect.stringMatching(/"sasl" need a server with SASL/),
      expect.stringMatching(/"custom" admit nobody/),
      expect.stringMatching(/Quotas .* enforced only with enforceQuota/),
    ]);
  });

  test("with a node at /keeper is refused", async () => {
    const files = { "snapshot.1": snapshotFile({ nodes: [node("/keeper")] }) };
    await expect(converted(files, NO_LOG)).rejects.toThrow(/snapshot\.1 cannot be converted.*\/keeper is reserved/);
  });

  test("that is damaged anywhere is refused by name", async () => {
    const sound = snapshotFile({ nodes, sessions: [SESSION], digest: { zxid: 0, value: 0n }, lastZxid: 9 });
    for (let at = 0; at < sound.length; at += 3) {
      const converting = converted({ "snapshot.9": flipped(sound, at, 1 << (at % 8)) }, NO_LOG);
      await expect(converting, `byte ${at}`).rejects.toThrow(/snapshot\.9 is (damaged|unfinished)/);
    }
  });

  test.each([
    ["snapshot.2", snapshotFile().subarray(0, 50)],
    ["snapshot.2", Buffer.alloc(0)],
    ["snapshot.2.gz", gzipSync(snapshotFile()).subarray(0, 30)],
    ["snapshot.2.snappy", Buffer.from("\x82SNAPPY\0", "latin1")],
  ])("that is unfinished gives way to the one before, if the logs make up for it (%s)", async (name, bytes) => {
    const files = { "snapshot.0": snapshotFile(), [name]: bytes };
    const result = await converted({ ...files, "log.1": logFile(1, txn.create("/a", 1), txn.create("/b", 2)) });
    expect([result.paths, result.warnings]).toEqual([["/a", "/b"], [expect.stringContaining(`${name} is unfinished`)]]);
    await expect(converted({ ...files, "log.1": logFile(1, txn.create("/a", 1)) })).rejects.toThrow(
      `${name} has seen zxid 0x2, but the logs end at 0x1`,
    );
  });
});

describe("the log", () => {
  test("of a 3.4 without a snapshot is replayed from nothing", async () => {
    const acl = [{ permissions: 1, scheme: "digest", id: "a:b" }];
    const entries = [
      txn.open(SESSION),
      txn.create("/a", 1),
      txn.create("/a/mine", 1, SESSION),
      txn.set("/a", null, 1),
      txn.setAcl("/a", acl, 1),
      txn.error(),
      txn.multi(txn.create("/failed", 2), txn.error()),
      txn.multi(txn.create("/b", 2), txn.set("/", "root", 1)),
      txn.close(SESSION),
    ];
    const { nodes, paths, sessions, state } = await converted({ "log.1": logFile(1, ...entries) });
    expect([paths, sessions, state.zxid]).toEqual([["/a", "/b"], 0, 9]);
    expect(nodes["/a"]).toMatchObject({ data: null, acl, czxid: 2, mzxid: 4, pzxid: 9, ctime: 2000, mtime: 4000 });
    expect(nodes["/a"]).toMatchObject({ version: 1, aversion: 1, childrenCreated: 1 });
    expect(nodes["/"]).toMatchObject({ data: Buffer.from("root"), childrenCreated: 2, pzxid: 8 });
  });

  test("creates containers and TTL nodes", async () => {
    const { nodes } = await converted({ "log.1": logFile(1, txn.container("/c", 1), txn.ttl("/t", 2, 77)) });
    expect([nodes["/c"].lifetime, nodes["/t"].lifetime]).toEqual([{ kind: "container" }, { kind: "ttl", ttlMs: 77 }]);
  });

  test("gives one result, whichever of its moments a fuzzy snapshot has seen of each node", async () => {
    const log = logFile(3, txn.set("/a/b", "x", 1), txn.delete("/a/b"), txn.delete("/a"), txn.create("/a", 2));
    const root = node("", { cversion: 1, pzxid: 1 });
    const a = node("/a", { czxid: 1, mzxid: 1, pzxid: 2, cversion: 1 });
    const views = [
      [root, a, node("/a/b", { czxid: 2, mzxid: 2 })],
      [root, a, node("/a/b", { czxid: 2, mzxid: 3, version: 1 })],
      [root, a],
      [root],
      [node("", { cversion: 2, pzxid: 6 }), node("/a", { czxid: 6, mzxid: 6, pzxid: 6, acl: undefined })],
    ];
    for (const nodes of views) {
      const result = await converted({ "snapshot.2": snapshotFile({ nodes }), "log.3": log });
      expect(result.paths).toEqual(["/a"]);
      expect(result.nodes["/a"]).toMatchObject({ czxid: 6, pzxid: 6, childrenCreated: 0 });
      expect(result.nodes["/"]).toMatchObject({ pzxid: 6, childrenCreated: 2 });
    }
  });

  test("is ordered by number, may cross epochs, and the zxid starts past the current epoch", async () => {
    const result = await converted({
      "snapshot.e": snapshotFile(),
      "log.f": logFile(15, txn.create("/a", 1)),
      "log.10": logFile(16, txn.delete("/a")),
      "log.200000001": logFile(2 * EPOCH + 1, txn.create("/b", 2)),
      currentEpoch: "3",
    });
    expect([result.paths, result.lastZxid, result.state.zxid]).toEqual([["/b"], 2 * EPOCH + 1, 4 * EPOCH]);
  });

  const whole = logFile(1, txn.create("/a", 1));
  const longer = logFile(1, txn.create("/a", 1), txn.create("/b", 2));

  test("loses only its last record when that is torn, wherever", async () => {
    for (let length = whole.length + 8; length < longer.length; length += 7) {
      for (const padding of [Buffer.alloc(0), PADDING]) {
        const { paths, warnings } = await converted({ "log.1": Buffer.concat([longer.subarray(0, length), padding]) });
        expect([paths, warnings]).toEqual([["/a"], [expect.stringMatching(/^log\.1 ends in a partly written/)]]);
      }
    }
  });

  test("with a record damaged anywhere is refused by name", async () => {
    for (let at = 16; at < longer.length; at += 3) {
      const converting = converted({ "log.1": Buffer.concat([flipped(longer, at, 1 << (at % 8)), PADDING]) });
      await expect(converting, `byte ${at}`).rejects.toThrow(/log\.1 is damaged/);
    }
  });
});

describe("ZooKeeper's digest", () => {
  const tree = new TreeDigest();
  tree.add(node("", { data: Buffer.from("x"), version: 1, mzxid: 1, mtime: 1000 }));
  const files = (digest: bigint) => ({
    "snapshot.0": snapshotFile(),
    "log.1": logFile(1, { ...txn.set("/", "x", 1), digest }, txn.error()),
  });

  test("is verified", async () => {
    expect((await converted(files(tree.value))).digest).toBe("verified");
  });

  test("refuses other data, unless told not to", async () => {
    await expect(converted(files(tree.value + 1n))).rejects.toThrow(/does not match the digest that .*log\.1 states/);
    expect((await converted(files(tree.value + 1n), { ignoreDigest: true })).digest).toBe("different");
  });
});

test.each<[string, Files, RegExp]>([
  ["an empty folder", { myid: "1" }, /holds no ZooKeeper snapshot/],
  ["no log", { "snapshot.0": snapshotFile() }, /holds no transaction log.*--snapshot-only/],
  ["no snapshot", { "log.5": logFile(5, txn.error()) }, /holds no snapshot, and the logs do not reach back/],
  [
    "a missing log",
    { "log.1": logFile(1, txn.error()), "log.3": logFile(3, txn.error()) },
    /missing between zxid 0x1 of .*log\.1 and 0x3 of .*log\.3/,
  ],
  [
    "logs that end before what the snapshot has seen",
    { "snapshot.1": snapshotFile({ nodes: [node("/a", { mzxid: 3 })] }), "log.2": logFile(2, txn.error()) },
    /snapshot\.1 has seen zxid 0x3, but the logs end at 0x2/,
  ],
  ["another cluster's log", { "log.1": logFile(1, txn.set("/a", "", 1)) }, /log\.1 cannot be converted.*"\/a"/],
  ["a log of 3.3", { "log.1": logFile(1, txn.createBefore34("/a")) }, /log\.1 .*older than 3\.4/],
  ["an unknown transaction", { "log.1": logFile(1, { type: 99, body: PADDING }) }, /log\.1 .*unknown type 99/],
  ["a damaged epoch", { "log.1": logFile(1, txn.error()), currentEpoch: "x" }, /currentEpoch is damaged/],
])("%s is refused", async (_, files, message) => {
  await expect(converted(files)).rejects.toThrow(message);
});

test("the same input gives the same bytes, and an earlier result is not overwritten", async () => {
  const files = { "log.1": logFile(1, txn.open(SESSION), txn.create("/a", 1), txn.create("/b", 2, SESSION)) };
  const [one, other] = [await converted(files), await converted(files)];
  expect(readFileSync(one.file)).toEqual(readFileSync(other.file));
  await expect(converted(files, { outputFolder: dirname(one.file) })).rejects.toThrow(/exists already/);
  await expect(converted(files, { outputFolder: one.file })).rejects.toThrow(/cannot be the output folder/);
});
