import { cpSync, renameSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { connectForTest } from "../support/clients.js";
import { lastWords, snapshotAndTrim, snapshotsOf, TRIM_AT_ONCE } from "../support/disks.js";
import { startKeeper, waitUntil } from "../support/index.js";

async function serverWithSnapshot() {
  const [server] = (await startKeeper({ settings: TRIM_AT_ONCE })).servers;
  const client = await connectForTest({ port: server.port });
  await client.create("/before");
  await snapshotAndTrim(server);
  return { server, client };
}

test("a server whose folders are deleted acknowledges no further write, and exits", async () => {
  const [server] = (await startKeeper()).servers;
  const client = await connectForTest({ port: server.port });
  await client.create("/before");
  for (const folder of [server.logDir, server.snapshotDir]) rmSync(folder, { recursive: true });
  await expect(client.create("/after")).rejects.toThrow();
  expect(await lastWords(server)).toContain("was deleted or replaced while the server was running");
});

test("a server whose snapshot folder is replaced by a copy exits, and starts on the copy", async () => {
  const { server } = await serverWithSnapshot();
  cpSync(server.snapshotDir, `${server.snapshotDir}.copy`, {
    recursive: true,
    filter: (path) => !path.endsWith(".backup"),
  });
  renameSync(server.snapshotDir, `${server.snapshotDir}.old`);
  renameSync(`${server.snapshotDir}.copy`, server.snapshotDir);
  expect(await lastWords(server)).toContain(`${server.snapshotDir} was deleted or replaced`);
  await server.start();
  expect(await (await connectForTest({ port: server.port })).exists("/before")).toBeTruthy();
});

test("a server whose snapshots are deleted writes another", async () => {
  const { server, client } = await serverWithSnapshot();
  for (const path of snapshotsOf(server)) rmSync(path);
  await client.create("/after");
  await waitUntil("there is a snapshot again", () => snapshotsOf(server).length > 0);
  await server.kill();
  await server.start();
  const again = await connectForTest({ port: server.port });
  for (const path of ["/before", "/after"]) expect(await again.exists(path)).toBeTruthy();
});
