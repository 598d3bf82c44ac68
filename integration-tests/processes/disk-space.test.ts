import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { withClient } from "../support/clients.js";
import { filesOf, lastWords, logInfo, snapshotsOf, takeSnapshot } from "../support/disks.js";
import { type KeeperServer, startKeeper, waitUntil } from "../support/index.js";
import { Items } from "../support/items.js";

const MIB = 1024 * 1024;

const logBytes = (server: KeeperServer) =>
  filesOf(server, /raft-log\//).reduce((sum, path) => sum + (statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0);

test("snapshots come every snapshot_distance requests, the old ones go, and the log's space comes back", async () => {
  const settings = { snapshot_distance: 100, snapshots_to_keep: 2, reserved_log_items: 10 };
  const [server] = (await startKeeper({ settings: { ...settings, rotate_log_storage_interval: 25 } })).servers;
  const value = Buffer.alloc(50_000, "value");
  const overwrite = (count: number) =>
    withClient(server, async (client) => {
      for (let left = count; left > 0; left--) await client.setData("/", value);
    });

  await overwrite(70);
  expect(snapshotsOf(server)).toEqual([]);
  expect(logBytes(server)).toBeGreaterThan(3 * MIB);

  await overwrite(400);
  await takeSnapshot(server);
  await waitUntil("the log's space is back", () => logBytes(server) < MIB);
  await waitUntil("two snapshots are left", () => snapshotsOf(server).length === 2);
  const written = [...server.output().matchAll(/Wrote (\S+\.snap),/g)].map(([, path]) => path);
  expect(written.length).toBeGreaterThanOrEqual(4);
  const { first, snapshot } = await logInfo(server);
  expect(snapshot - first + 1).toBeGreaterThanOrEqual(settings.reserved_log_items);
  await waitUntil("they are the newest", () => snapshotsOf(server).at(-1)!.endsWith(`_${snapshot}.snap`));

  await server.kill();
  await server.start();
  const { data, stat } = await withClient(server, (client) => client.getData("/"));
  expect([data, stat.version]).toEqual([value, 470]);
});

test("with no setting at all, snapshots are taken and the log is trimmed", async () => {
  const [server] = (await startKeeper()).servers;
  await withClient(server, async (client) => {
    for (let round = 0; round < 130; round++) {
      await Promise.all(Array.from({ length: 1000 }, () => client.setData("/", "")));
    }
  });
  await waitUntil("the log is trimmed", async () => (await logInfo(server)).first > 1);
  expect(snapshotsOf(server)).toHaveLength(1);
});

test("a write that the disk refuses is not acknowledged, and the server starts again with all that was", async () => {
  const [server] = (await startKeeper({ start: false })).servers;
  server.wrapper = ["sh", "-c", 'ulimit -f 400 && exec "$@"', "sh"];
  await server.start();
  const items = new Items(10_000);
  await expect(items.write(server, 100)).rejects.toThrow(/connection/i);
  expect(items.acknowledged.length).toBeGreaterThan(10);
  expect(await lastWords(server)).toMatch(new RegExp(`Cannot write the log in ${server.logDir}: .*File too large`));

  server.wrapper = [];
  expect(await items.firstServed(server)).toEqual(items.acknowledged);
});

test("a second server is refused either folder of a running one, which goes on unharmed", async () => {
  const clusters = await Promise.all([startKeeper(), startKeeper({ start: false })]);
  const [first, second] = clusters.map(({ servers }) => servers[0]);
  const items = new Items();
  for (const [log, snapshots, named] of [
    [first.logDir, second.snapshotDir, `log folder ${first.logDir}`],
    [second.logDir, first.snapshotDir, `snapshot folder ${first.snapshotDir}`],
  ]) {
    await items.write(first, 5);
    second.configure({ keeperServer: { log_storage_path: log, snapshot_storage_path: snapshots } });
    expect(await items.firstServed(second)).toBeUndefined();
    expect(await lastWords(second)).toContain(`${named} is in use by another running Keeper`);
  }
  await items.write(first, 5);
  await first.kill();
  expect(await items.firstServed(first)).toEqual(items.acknowledged);
});
