import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ConfigFolder } from "../../../config/testing/files.js";
import { OFFLINE_SETTINGS } from "../../backup/seed.js";
import { type Entry, logFile, node, snapshotFile, txn } from "../testing/zookeeper-files.js";
import { ZooKeeperPredecessor } from "./predecessor.js";

const EPOCH = 2 ** 32;
const RUNS = Number(process.env.FUZZ_RUNS ?? 12);
const SYSTEM_NODES = [node("/zookeeper"), node("/zookeeper/quota")];
const creates = (...names: string[]) => names.map((name) => txn.create(`/${name}`, 1));

/** ZooKeeper's folder, and Keeper's view of it. */
class Host {
  readonly dir = new ConfigFolder({}).dir;
  readonly files = join(this.dir, "version-2");
  readonly lines: string[] = [];
  predecessor = this.restarted();

  constructor(snapshot = snapshotFile({ nodes: SYSTEM_NODES })) {
    mkdirSync(this.files);
    this.write("snapshot.0", snapshot);
  }

  restarted(ignoreDigest = false, log = this.dir) {
    const note = (line: string) => void this.lines.push(line);
    const logger = { debug: note, info: note, warn: note, error: note };
    return new ZooKeeperPredecessor({ data: this.dir, log }, logger, ignoreDigest);
  }

  write(name: string, content: Buffer | string) {
    writeFileSync(join(this.files, name), content);
    return this;
  }

  log(firstZxid: number, ...entries: Entry[]) {
    return this.write(
      `log.${firstZxid.toString(16)}`,
      Buffer.concat([logFile(firstZxid, ...entries), Buffer.alloc(64)]),
    );
  }

  /** Resolves once it is ready. What it returns stops ZooKeeper. */
  async follow() {
    const stopped = new AbortController();
    const following = this.predecessor.follow(stopped.signal);
    onTestFinished(() => stopped.abort());
    await this.isReady(1);
    return () => (stopped.abort(), following.then(() => this.predecessor.read()));
  }

  isReady(times: number) {
    const count = () => this.lines.filter((line) => line.startsWith("Ready")).length;
    return vi.waitFor(() => expect(count()).toBe(times), { timeout: 30_000, interval: 2 });
  }

  get conversions() {
    return this.lines.filter((line) => line.startsWith("Converting /")).length;
  }

  get names() {
    const state = this.predecessor.finish({ epoch: 0, index: 0 }, OFFLINE_SETTINGS);
    return Array.from(state.nodes())
      .flatMap(({ path }) => /^\/(?!zookeeper$)([^/]+)$/.exec(path)?.[1] ?? [])
      .sort();
  }
}

describe("while ZooKeeper runs", () => {
  test("its log is followed through half-written records, rolls, purges and elections", async () => {
    const host = new Host().log(EPOCH + 1, ...creates("a"));
    const stop = await host.follow();
    const whole = logFile(EPOCH + 1, ...creates("a", "b"));
    const reaches = (zxid: number) =>
      vi.waitFor(
        () => expect(host.predecessor.tailAfter({ epoch: 0, index: 2 ** 50 })!.readBigInt64BE()).toBe(BigInt(zxid)),
        30_000,
      );
    const append = (bytes: Buffer) => writeFileSync(join(host.files, "log.100000001"), bytes, { flag: "r+" });
    append(whole.subarray(0, -9));
    await new Promise((resolve) => setTimeout(resolve, 60));
    append(whole);
    host.log(EPOCH + 3, ...creates("c"));
    await reaches(EPOCH + 3);
    rmSync(join(host.files, "log.100000001"));
    host.log(2 * EPOCH + 1, ...creates("d")).write("currentEpoch", "3");
    expect(await stop()).toEqual({ epoch: 3, index: 2 * EPOCH + 1 });
    expect([host.names, host.conversions]).toEqual([["a", "b", "c", "d"], 1]);
  });

  const cutBack = (host: Host) => host.log(EPOCH + 1, ...creates("a")).log(2 * EPOCH + 1, ...creates("c"));
  const sendSnapshot = (host: Host) =>
    host.write("snapshot.100000009", snapshotFile({ nodes: [...SYSTEM_NODES, node("/a"), node("/sent")] }));
  const mishaps: [string, (host: Host) => unknown, string[]][] = [
    ["a log that is cut back", cutBack, ["a", "c"]],
    ["a snapshot from the leader", sendSnapshot, ["a", "sent"]],
    [
      "such a snapshot before a new epoch",
      (host) => sendSnapshot(host).log(2 * EPOCH + 1, ...creates("c")),
      ["a", "c", "sent"],
    ],
  ];
  describe.each(mishaps)("%s", (_, strike, names) => {
    test.each(["before", "as"])("is noticed %s ZooKeeper stops", async (when) => {
      const host = new Host().log(EPOCH + 1, ...creates("a", "b"));
      const stop = await host.follow();
      strike(host);
      if (when === "before") await host.isReady(2);
      await stop();
      expect(host.names).toEqual(names);
    });
  });

  test("a snapshot that a kill left unfinished is passed over, as ZooKeeper would", async () => {
    const host = new Host().log(EPOCH + 1, ...creates("a")).write("snapshot.100000009", snapshotFile().subarray(0, 30));
    expect(await host.predecessor.read()).toEqual({ epoch: 1, index: EPOCH + 1 });
  });

  test("a wrong digest is refused, unless it is to be ignored", async () => {
    const host = new Host().log(1, ...creates("a"));
    const stop = await host.follow();
    host.log(2, { ...txn.create("/b", 2), digest: 5n });
    await expect(stop()).rejects.toThrow(/does not match the digest.*--ignore-digest/);
    expect(await host.restarted(true).read()).toEqual({ epoch: 0, index: 2 });
  });
});

test("a damaged byte in a log is refused by name, or costs only a torn last record", async () => {
  const sound = logFile(1, ...creates("a", "b", "c"));
  const lastRecord = logFile(1, ...creates("a", "b")).length;
  const host = new Host();
  const damage = fc.asyncProperty(
    fc.integer({ min: 16, max: sound.length - 1 }),
    fc.integer({ min: 1, max: 255 }),
    async (at, bits) => {
      const bytes = Buffer.concat([sound, Buffer.alloc(64)]);
      bytes[at] ^= bits;
      host.write("log.1", bytes);
      const outcome = await host
        .restarted()
        .read()
        .then(({ index }) => index, String);
      if (typeof outcome === "string") expect(outcome).toMatch(/log\.1 is damaged/);
      else expect([at >= lastRecord, outcome]).toEqual([true, 2]);
    },
  );
  await fc.assert(damage, { seed: 1, numRuns: 5 * RUNS });
});

/** Transactions that ZooKeeper could have logged, each picked by a number from those that are possible by then. */
function history(picks: number[]): Entry[] {
  const nodes = new Map<string, { created: number; version: number; owner?: bigint }>([
    ["", { created: 0, version: 0 }],
  ]);
  const sessions: bigint[] = [];
  return picks.map((pick, step) => {
    const paths = [...nodes.keys()];
    const path = paths[(pick >> 3) % paths.length];
    const held = nodes.get(path)!;
    const session = sessions[pick % sessions.length];
    const kind = pick & 7;
    if (kind <= 2 && held.owner === undefined) {
      const [child, owner] = [`${path}/n${step}`, kind === 0 ? session : undefined];
      nodes.set(child, { created: 0, version: 0, owner });
      return kind === 1 ? txn.ttl(child, ++held.created, 5000) : txn.create(child, ++held.created, owner);
    }
    if (kind === 3 && path !== "" && !paths.some((other) => other.startsWith(`${path}/`)))
      return (nodes.delete(path), txn.delete(path));
    if (kind === 4) return (sessions.push(BigInt(step + 1)), txn.open(BigInt(step + 1)));
    if (kind === 5 && session !== undefined) {
      sessions.splice(sessions.indexOf(session), 1);
      for (const [owned, { owner }] of nodes) if (owner === session) nodes.delete(owned);
      return txn.close(session);
    }
    if (kind === 6) return txn.setAcl(path || "/", [{ permissions: pick % 32, scheme: "ip", id: "10.0.0.1" }], step);
    return txn.multi(txn.set(path || "/", pick % 3 ? `${step}` : null, ++held.version));
  });
}

test("a host that takes back its own tail and takes another's has the other's state, also after a restart", async () => {
  const picks = fc.array(fc.nat(4000), { minLength: 1, maxLength: 40, size: "max" });
  const property = fc.asyncProperty(picks, picks, picks, async (common, lost, kept) => {
    const shared = history(common);
    const winner = new Host().log(EPOCH + 1, ...shared);
    winner.log(2 * EPOCH + 1, ...history([...common, ...kept]).slice(common.length));
    await winner.predecessor.read();
    const loser = new Host();
    const stop = await loser.follow();
    loser.log(EPOCH + 1, ...history([...common, ...lost]));
    const position = await stop();
    const atRest = loser.restarted();
    await atRest.read();
    expect(loser.predecessor.digest).toBe(atRest.digest);

    const tail = winner.predecessor.tailAfter(position)!;
    expect([loser.predecessor.applyTail(tail), atRest.applyTail(tail)]).toEqual([true, false]);
    await atRest.rebuild(tail);
    const [expected, ...others] = [winner.predecessor, loser.predecessor, atRest].map((one) => {
      const state = one.finish({ epoch: 2, index: 0 }, OFFLINE_SETTINGS);
      return [state.digest, state.counts().ephemerals, [...state.nodes()].sort((a, b) => a.path.localeCompare(b.path))];
    });
    expect(others).toEqual([expected, expected]);
  });
  await fc.assert(property, { seed: 1, numRuns: RUNS });
}, 3_600_000);

test("a tail is refused if it begins before what a host has, or is garbled", async () => {
  const ahead = new Host().write("snapshot.5", snapshotFile({ nodes: SYSTEM_NODES })).log(6, ...creates("a"));
  await ahead.predecessor.read();
  expect(ahead.predecessor.tailAfter({ epoch: 0, index: 4 })).toBeUndefined();
  const tail = ahead.predecessor.tailAfter({ epoch: 0, index: 5 })!;
  const behind = new Host().write("snapshot.5", snapshotFile({ nodes: SYSTEM_NODES }));
  const garble = fc.asyncProperty(fc.nat(tail.length - 1), fc.integer({ min: 1, max: 255 }), async (at, bits) => {
    await behind.predecessor.read();
    const bytes = Buffer.from(tail);
    bytes[at] ^= bits;
    if (behind.predecessor.applyTail(bytes)) expect(behind.predecessor.digest).toBe(ahead.predecessor.digest);
    behind.predecessor.release();
  });
  await fc.assert(garble, { seed: 1, numRuns: 3 * RUNS });
});

test("what each ZooKeeper writes for itself does not tell two hosts apart", async () => {
  const digests = [1, 2].map(async (own) => {
    const local = [
      node("/zookeeper/config", { mtime: own }),
      node("/zookeeper/quota/zookeeper_stats", { data: Buffer.of(own) }),
    ];
    const { predecessor } = new Host(snapshotFile({ nodes: [...SYSTEM_NODES, ...local] }));
    await predecessor.read();
    return predecessor.digest;
  });
  expect(new Set(await Promise.all(digests)).size).toBe(1);
});

describe("the fence", () => {
  test("adds one file and changes no other", async () => {
    const host = new Host().log(1, ...creates("a"));
    const contents = () => new Map(readdirSync(host.files).map((name) => [name, readFileSync(join(host.files, name))]));
    const before = contents();
    const statuses = [host.predecessor.status()];
    await host.predecessor.read();
    await host.predecessor.fence();
    statuses.push(host.restarted().status());
    expect(await host.restarted().read()).toEqual({ epoch: 0, index: 1 });
    await host.predecessor.markSpent();
    expect([...statuses, host.restarted().status()]).toEqual(["unfenced", "fenced", "spent"]);
    rmSync(host.predecessor.fenceFile);
    expect(contents()).toEqual(before);
  });

  test("does not make a host that has lost its logs pass for a sound one", async () => {
    const host = new Host();
    const restarted = () => host.restarted(false, join(host.dir, "unmounted"));
    await expect(restarted().read()).rejects.toThrow(/logs are missing/);
    await restarted().fence();
    await expect(restarted().read()).rejects.toThrow(/logs are missing/);
    writeFileSync(join(host.dir, "unmounted/version-2/log.1"), logFile(1, ...creates("a")));
    expect(await restarted().read()).toEqual({ epoch: 0, index: 1 });
  });

  test("is not put on files that still grow", async () => {
    const host = new Host().log(1, ...creates("a"));
    await host.predecessor.read();
    host.log(2, ...creates("b"));
    await expect(host.predecessor.fence()).rejects.toThrow(/still writes/);
    expect(existsSync(host.predecessor.fenceFile)).toBe(false);
  });
});
