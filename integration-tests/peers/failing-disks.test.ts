// Needs gcc, and the right to make a mount namespace.
import { existsSync, mkdirSync, readdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FolderStore } from "../../keeper/server/admin/archive/folder-store.js";
import { withClient } from "../support/clients.js";
import { lastWords, logInfo, snapshotsOf, takeSnapshot, TRIM_AT_ONCE } from "../support/disks.js";
import { type KeeperServer, outputOf, runKeeper, startKeeper, startProgram } from "../support/index.js";
import { temporaryDir, waitUntil } from "../support/index.js";
import { Items } from "../support/items.js";

/** Puts one of the server's folders on a disk of 4 MiB that only it can see, from its next launch. */
async function mountSmallDisk(server: KeeperServer, folder: string) {
  mkdirSync(folder, { recursive: true });
  const script = 'mount -t tmpfs -o size=4m tmpfs "$0" && echo "mounted $$" && exec cat';
  const holder = startProgram(["unshare", "--mount", "--propagation", "private", "sh", "-c", script, folder]);
  const [, pid] = await holder.waitFor(/mounted (\d+)\n/);
  server.wrapper = ["nsenter", "--mount", "--target", pid];
  const path = join(`/proc/${pid}/root`, folder);
  const filler = join(path, "filler");
  return {
    path,
    fill: () => expect(() => writeFileSync(filler, Buffer.alloc(5 << 20))).toThrow(/ENOSPC/),
    free: () => rmSync(filler),
  };
}

/** Returns a function that makes the server's next sync fail, once. */
async function preloadFailingSync(server: KeeperServer): Promise<() => void> {
  const [library, trigger] = ["failing_sync.so", "trigger"].map((name) => join(server.dir, name));
  await outputOf(["gcc", "-shared", "-fPIC", "-o", library, join(import.meta.dirname, "programs/failing_sync.c")]);
  server.env = { LD_PRELOAD: library, FAIL_NEXT_SYNC: trigger };
  return () => writeFileSync(trigger, "");
}

test("a full log disk is named, at a write and at a start, and there is nothing to repair once there is room", async () => {
  const [server] = (await startKeeper({ start: false })).servers;
  const disk = await mountSmallDisk(server, server.logDir);
  const items = new Items(10_000);
  await server.start();
  await items.write(server, 20);
  disk.fill();
  await expect(items.write(server, 20)).rejects.toThrow(/connection/i);
  expect(await lastWords(server)).toContain(`${server.logDir}: the disk is full`);
  for (let start = 0; start < 2; start++) {
    expect(await items.firstServed(server)).toBeUndefined();
    expect(await lastWords(server)).toContain(`${server.logDir}: the disk is full`);
  }

  disk.free();
  expect(await items.firstServed(server)).toEqual(items.acknowledged);
  await items.write(server, 1);
  expect(server.output()).not.toMatch(/damaged/);
});

test("an archive leaves room on the disk of the server's data, and nothing behind on a full one", async () => {
  const [server] = (await startKeeper({ start: false })).servers;
  const { path } = await mountSmallDisk(server, server.logDir);
  const store = new FolderStore(join(path, "archive"), [path]);
  const pieces = (count: number) => Array(count).fill(Buffer.alloc(100_000));
  await store.put("fits", pieces(30));
  await expect(store.put("too large", pieces(10))).rejects.toThrow("the disk of the server's own data");
  await expect(new FolderStore(store.location, []).put("too large", pieces(20))).rejects.toThrow("the disk is full");
  expect(await store.list("")).toEqual(["fits"]);
  expect(statfsSync(path).bavail * statfsSync(path).bsize).toBeGreaterThan(1_000_000);
});

test("a full snapshot disk is named and refuses backups, while the log is kept and writes go on", async () => {
  const [server] = (await startKeeper({ start: false, settings: TRIM_AT_ONCE })).servers;
  const disk = await mountSmallDisk(server, server.snapshotDir);
  const items = new Items(10_000);
  await server.start();
  await items.write(server, 20);
  disk.fill();
  await server.ask("csnp");
  await waitUntil("the failure is logged", () => /the log is kept: .*the disk is full/.test(server.output()));
  await items.write(server, 20);
  expect((await logInfo(server)).first).toBe(1);
  expect(readdirSync(disk.path).filter((name) => name.startsWith("snapshot"))).toEqual([]);

  server.configure({ keeperServer: { snapshot_storage_path: disk.path } });
  const backup = await runKeeper(["backup", "--config", server.configFile, "--output", join(temporaryDir(), "backup")]);
  expect(backup).toMatchObject({ code: 1, stderr: expect.stringMatching(/cannot give a backup: .*the disk is full/) });
  server.configure({ keeperServer: { snapshot_storage_path: server.snapshotDir } });

  disk.free();
  await takeSnapshot(server);
  await server.kill();
  expect(await items.firstServed(server)).toEqual(items.acknowledged);
});

test(
  "a follower with a full disk stops, the others go on, and it catches up once there is room",
  { tags: ["slow"] },
  async () => {
    const cluster = await startKeeper({ size: 3, start: false });
    const [one, two, small] = cluster.servers;
    const disk = await mountSmallDisk(small, small.logDir);
    small.member = { priority: 0 };
    cluster.setMembers(cluster.servers);
    await cluster.start();
    const items = new Items(10_000);
    await items.write(one, 10);
    disk.fill();
    await items.write(two, 20);
    expect(await lastWords(small)).toContain("the disk is full");
    disk.free();
    expect(await items.firstServed(small)).toEqual(items.acknowledged);
  },
);

test.each([1, 2])("a sync that fails once is never acknowledged, by a cluster of %i that needs it", async (size) => {
  const cluster = await startKeeper({ size, start: false, settings: { operation_timeout_ms: 2_000 } });
  const triggers = await Promise.all(cluster.servers.map(preloadFailingSync));
  await cluster.start();
  const leader = await cluster.leader();
  const [victim = leader] = await cluster.followers();
  const items = new Items();
  await items.write(leader, 5);
  await withClient(leader, async (client) => {
    triggers[cluster.servers.indexOf(victim)]();
    const writes = ["/failed", "/behind"].map((path) => client.create(path));
    expect((await Promise.allSettled(writes)).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  });
  expect(await lastWords(victim)).toMatch(/Cannot write the log in .*Input\/output error/);
  expect(await items.firstServed(victim)).toEqual(items.acknowledged);
});

test("a snapshot whose sync fails gets no name, and the log is kept", async () => {
  const [server] = (await startKeeper({ start: false, settings: TRIM_AT_ONCE })).servers;
  const failNextSync = await preloadFailingSync(server);
  await server.start();
  await new Items().write(server, 5);
  failNextSync();
  await server.ask("csnp");
  await waitUntil("the failure is logged", () => /the log is kept: .*EIO/.test(server.output()));
  expect([snapshotsOf(server), (await logInfo(server)).first]).toEqual([[], 1]);
  await takeSnapshot(server);
  expect(existsSync(snapshotsOf(server)[0])).toBe(true);
});

test(
  "kill -9 amid writes, snapshots and trims loses nothing, and never looks like damage",
  { tags: ["slow"] },
  async () => {
    const settings = {
      snapshot_distance: 30,
      snapshots_to_keep: 1,
      reserved_log_items: 5,
      rotate_log_storage_interval: 7,
    };
    const [server] = (await startKeeper({ settings })).servers;
    const value = Buffer.alloc(100_000);
    let version = 0;
    for (let round = 1; round <= 8; round++) {
      const killAt = version + 25 + round * 7;
      await withClient(server, async (client) => {
        expect((await client.stat("/")).version).toBeGreaterThanOrEqual(version);
        const write = async () => {
          for (let left = 1_000; left > 0; left--) {
            version = (await client.setData("/", value)).version;
            if (version >= killAt) server.signal("SIGKILL");
          }
        };
        await Promise.allSettled([write(), write(), write()]);
      });
      expect(await server.exited).toMatchObject({ signal: "SIGKILL" });
      await server.start();
    }
    expect((await withClient(server, (client) => client.stat("/"))).version).toBeGreaterThanOrEqual(version);
    expect(server.output()).not.toMatch(/damaged|aside/);
  },
);
