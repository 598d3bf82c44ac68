import { existsSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { withClient } from "../support/clients.js";
import { flipMiddleByte, journalOf, lastWords, logInfo, snapshotAndTrim } from "../support/disks.js";
import { snapshotsOf, tablesOf, TRIM_AT_ONCE } from "../support/disks.js";
import { type KeeperServer, sharedKeeper, startKeeper, waitUntil } from "../support/index.js";
import { Items } from "../support/items.js";

const CHUNK_BYTES = 16_384;

const TIMING = {
  heart_beat_interval_ms: 100,
  election_timeout_lower_bound_ms: 500,
  election_timeout_upper_bound_ms: 800,
};

/** For longer than an election takes. */
async function expectNobodyServes(servers: KeeperServer[]): Promise<void> {
  const anyServes = async () => (await Promise.all(servers.map((server) => server.role()))).some(Boolean);
  await expect(waitUntil("one serves", anyServes, 1_200)).rejects.toThrow(/timed out/);
}

describe("three servers", () => {
  const settings = { ...TRIM_AT_ONCE, ...TIMING, max_requests_append_bytes_size: CHUNK_BYTES };
  const cluster = sharedKeeper({ size: 3, settings });
  const items = new Items(10_000);

  /** Leaves every server with a trimmed log that goes on past its snapshot. */
  async function writeAndTrim(): Promise<void> {
    const leader = await cluster().leader();
    await items.write(leader, 10);
    for (const server of cluster().running) {
      await withClient(server, (client) => client.sync());
      await snapshotAndTrim(server);
    }
    await items.write(leader, 5);
  }

  test("a follower behind the trimmed log gets a snapshot that is many messages long", async () => {
    const [follower] = await cluster().followers();
    const { last } = await logInfo(follower);
    await follower.kill();
    await writeAndTrim();
    const leader = await cluster().leader();
    expect((await logInfo(leader)).first).toBeGreaterThan(last + 1);
    expect(await items.firstServed(follower)).toEqual(items.acknowledged);
    const [received] = snapshotsOf(follower);
    expect(follower.output()).toContain(`Installed ${received}`);
    expect(statSync(received).size).toBeGreaterThan(5 * CHUNK_BYTES);
  });

  test.each<[string, (server: KeeperServer) => string]>([
    ["the middle of its journal is damaged", (server) => flipMiddleByte(journalOf(server))],
    ["all its snapshots are damaged", (server) => snapshotsOf(server).map(flipMiddleByte).at(-1)!],
    [
      "its log is missing",
      ({ logDir }) => {
        rmSync(logDir, { recursive: true });
        return logDir;
      },
    ],
  ])("a leader repairs itself from its peers when %s", async (_, damage) => {
    await writeAndTrim();
    const victim = await cluster().leader();
    await victim.kill();
    const named = damage(victim);
    const earlierOutput = victim.output().length;
    expect(await items.firstServed(victim)).toEqual(items.acknowledged);
    expect(victim.output().slice(earlierOutput)).toContain(named);
  });

  test("a damaged server does not help a stale one to win, and keeps the damaged log", async () => {
    const leader = await cluster().leader();
    const [damaged, stale] = await cluster().followers();
    await stale.kill();
    await items.write(leader, 5);
    await damaged.kill();
    // A start moves the journal into a table file.
    await damaged.start();
    await Promise.all([damaged.kill(), leader.kill()]);
    const table = flipMiddleByte(tablesOf(damaged).at(-1)!);

    const served = Promise.all([items.firstServed(damaged), items.firstServed(stale)]);
    await Promise.all([damaged.waitListening(), stale.waitListening()]);
    await expectNobodyServes([damaged, stale]);
    leader.launch();
    expect(await served).toEqual([items.acknowledged, items.acknowledged]);
    expect(damaged.output()).toContain(table);
    expect(existsSync(join(damaged.logDir, "raft-log.damaged"))).toBe(true);
  });

  test("a leader whose snapshot rots while it runs sends a new one", async () => {
    const [follower] = await cluster().followers();
    await follower.kill();
    await writeAndTrim();
    const peers = cluster().running;
    for (const peer of peers) flipMiddleByte(snapshotsOf(peer).at(-1)!);
    expect(await items.firstServed(follower)).toEqual(items.acknowledged);
    expect(peers.map((peer) => peer.output()).join()).toMatch(/Replacing a damaged snapshot: \S+\.snap is damaged/);
  });

  test("when all servers start without their snapshot folders, none serves and nothing is destroyed", async () => {
    await writeAndTrim();
    const { servers } = cluster();
    const killAll = () => Promise.all(servers.map((server) => server.kill()));
    await killAll();
    for (const server of servers) {
      renameSync(server.snapshotDir, `${server.snapshotDir}.away`);
      server.launch();
    }
    await Promise.all(servers.map((server) => server.waitListening()));
    await expectNobodyServes(servers);
    await killAll();

    const putBack = (path: string, suffix: string) => {
      rmSync(path, { recursive: true });
      renameSync(path + suffix, path);
    };
    for (const { snapshotDir, logDir } of servers) {
      putBack(snapshotDir, ".away");
      putBack(join(logDir, "raft-log"), ".damaged");
    }
    for (const served of await Promise.all(servers.map((server) => items.firstServed(server)))) {
      expect(served).toEqual(items.acknowledged);
    }
  });
});

test("the only voter does not give up its log to wait for a learner, which can never lead", async () => {
  const cluster = await startKeeper({ size: 2, start: false });
  const [voter, learner] = cluster.servers;
  learner.member = { can_become_leader: false };
  cluster.setMembers(cluster.servers);
  await cluster.start();
  const items = new Items();
  await items.write(voter, 10);
  await voter.kill();
  const journal = flipMiddleByte(journalOf(voter));
  expect(await items.firstServed(voter)).toBeUndefined();
  expect(await lastWords(voter)).toContain(journal);
  expect(await lastWords(voter)).toContain("force a recovery on another server");
});
