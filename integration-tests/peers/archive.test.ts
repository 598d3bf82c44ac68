// The archive and s3_snapshot against MinIO. ARCHIVE_OUTAGES=1 adds the outages that take long to play out.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { S3Store } from "../../keeper/server/admin/archive/s3-store.js";
import { collect } from "../../keeper/server/admin/archive/testing/fakes.js";
import { testStore } from "../../keeper/server/admin/archive/testing/store-contract.js";
import { listHistories } from "../../keeper/tools/archive/choose-history.js";
import { clientOf, withClient } from "../support/clients.js";
import { logInfo, snapshotAndTrim, takeSnapshot, TRIM_AT_ONCE } from "../support/disks.js";
import { configureHttp } from "../support/http.js";
import { type KeeperOptions, type KeeperServer, runKeeper, startKeeper } from "../support/index.js";
import { temporaryDir, waitUntil } from "../support/index.js";
import { MINIO_KEYS, sharedMinio } from "../support/minio.js";

const minio = sharedMinio();
const slowTest = test.runIf(process.env.ARCHIVE_OUTAGES);

const restore = (server: KeeperServer, ...args: string[]) =>
  runKeeper(["restore", "--config", server.configFile, ...args]);
const logs = (server: KeeperServer, text: string) => waitUntil(`it logs ${text}`, () => server.output().includes(text));

async function startWithMetrics(options: KeeperOptions) {
  const cluster = await startKeeper({ ...options, start: false });
  const endpoints = await configureHttp(cluster);
  await cluster.start();
  const metric = async (server: KeeperServer, name: string) => {
    const text = await (await fetch(endpoints(server).metrics)).text();
    return Number(new RegExp(`^keeper_archive_${name}\\{.*\\} (.*)$`, "m").exec(text)![1]);
  };
  return { cluster, metric };
}

/** Waits until a restore would reach all that the server has committed, and returns the spans. */
async function archived(store: S3Store, server: KeeperServer) {
  const index = (await logInfo(server)).last;
  return waitUntil(`entry ${index} is archived`, async () => {
    const spans = (await listHistories(store).catch(() => [])).at(-1)?.spans ?? [];
    return (spans.at(-1)?.lastIndex ?? 0) >= index && spans;
  });
}

async function restoredNames(server: KeeperServer, ...args: string[]): Promise<string[]> {
  await server.kill();
  server.wipe();
  expect(await restore(server, ...args)).toMatchObject({ code: 0, stderr: "" });
  await server.start();
  const names = await withClient(server, (client) => client.getChildren("/"));
  return names.filter((name) => !name.endsWith("keeper")).sort();
}

describe("a bucket", () => {
  testStore(async () => new S3Store((await minio.bucket({ prefix: "a/b=c/" })).target));

  test("takes a large object in parts, and is left with no parts of a failed one", async () => {
    const { name, target } = await minio.bucket();
    const store = new S3Store(target);
    const part = Buffer.alloc(16 * 1024 * 1024);
    await store.put("large", [part, part]);
    expect((await minio.request("HEAD", `/${name}/large`)).headers.get("etag")).toMatch(/-2"$/);
    await expect(store.put("broken", [part, undefined])).rejects.toThrow();
    expect(await (await minio.request("GET", `/${name}?uploads`)).text()).toMatch(/^(?!.*<Upload>).*ListMultipart/s);
  });

  test("says why it refuses, without the keys", async () => {
    const absent = new S3Store((await minio.bucket({ exists: false })).target);
    await expect(absent.list("")).rejects.toThrow("no such bucket");
    await expect(absent.put("a", [])).rejects.toThrow("NoSuchBucket");
    const { target } = await minio.bucket();
    await expect(collect(new S3Store(target).get("a"))).rejects.toThrow("no such object");
    const env = { AWS_ACCESS_KEY_ID: MINIO_KEYS.accessKeyId, AWS_SECRET_ACCESS_KEY: "hidden" };
    const wrong = new S3Store({ ...target, credentials: { from: "environment" } }, env);
    await expect(wrong.list("")).rejects.toThrow(/^(?!.*hidden).*SignatureDoesNotMatch/s);
  });

  test("works with temporary keys from the environment", async () => {
    const { target } = await minio.bucket();
    const [AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN] = await minio.temporaryKeys();
    const env = { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN };
    const store = new S3Store({ ...target, credentials: { from: "environment" } }, env);
    await store.put("a", [Buffer.from("b")]);
    expect(await store.list("")).toEqual(["a"]);
  });

  slowTest("lists and removes more than a page of keys", async () => {
    const store = new S3Store((await minio.bucket()).target);
    const keys = Array.from({ length: 1100 }, (_, number) => `log/${1000 + number}`);
    for (let at = 0; at < keys.length; at += 20) {
      await Promise.all(keys.slice(at, at + 20).map((key) => store.put(key, [Buffer.from(key)])));
    }
    expect(await store.list("log/", keys[9])).toEqual(keys.slice(10));
    await store.remove(keys);
    expect(await store.list("")).toEqual([]);
  });
});

test("the log gets through an outage and the loss of the leader, and restores a lost cluster at any moment", async () => {
  const { target, section } = await minio.bucket({ prefix: "site/" });
  const store = new S3Store(target);
  const { cluster, metric } = await startWithMetrics({
    size: 3,
    settings: TRIM_AT_ONCE,
    keeperServer: { archive: section },
  });
  const leader = await cluster.leader();
  const followers = await cluster.followers();
  const client = await clientOf(followers[0]);
  await client.create("/lock", "", { mode: CreateMode.Ephemeral });
  await client.create("/before");
  await archived(store, leader);

  await minio.kill();
  // They share a log entry, and a restore stops between them.
  await Promise.all(["/during-1", "/during-2"].map((path) => client.create(path)));
  const { czxid } = (await client.exists("/during-1"))!;
  await client.setData("/before", "changed");
  for (const server of cluster.servers) await takeSnapshot(server);
  await logs(leader, "Cannot copy the log to the archive");
  await waitUntil("the metric shows it", () => metric(leader, "failing"));
  expect(await metric(leader, "lag_seconds")).toBeGreaterThan(1);
  await leader.kill();
  const next = await cluster.leader();
  await withClient(next, (other) => other.create("/after"));
  await minio.start();
  expect(await archived(store, next)).toHaveLength(1);
  await waitUntil("the metric shows it", async () => (await metric(next, "failing")) === 0);
  await waitUntil("the log is trimmed at last", async () => (await logInfo(next)).first > 5);
  expect(next.output()).not.toContain(MINIO_KEYS.secretAccessKey);

  await Promise.all(cluster.servers.map((server) => server.kill()));
  for (const server of cluster.servers) server.wipe();
  const { stdout } = await restore(leader, "--from-archive");
  const options = stdout.trim().split("\n").at(-1)!.trim().split(" ");
  for (const server of followers) expect(await restore(server, ...options)).toMatchObject({ code: 0 });
  await cluster.start();
  const names = await withClient(leader, (again) => again.getChildren("/"), { lastZxid: client.lastZxid });
  expect(names.sort()).toEqual(["after", "before", "during-1", "during-2", "zookeeper"]);

  // The restored cluster shares the bucket, and is a history of its own.
  await waitUntil("it is archived too", async () => {
    const restorable = (await listHistories(store)).filter(({ spans }) => spans.length > 0);
    return restorable.length === 2;
  });
  await Promise.all(cluster.servers.map((server) => server.kill()));
  const [single] = (await startKeeper({ start: false, keeperServer: { archive: section } })).servers;
  expect(await restore(single, "--from-archive")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--history"),
  });
  expect(await restoredNames(single, "--from-archive", "--until", String(czxid))).toEqual(["before", "during-1"]);
});

test("s3_snapshot, switched on by a reload, uploads snapshots that can be restored, also at a stop", async () => {
  const { target, section } = await minio.bucket();
  const store = new S3Store(target);
  const [server] = (await startKeeper({ settings: { create_snapshot_on_exit: true } })).servers;
  server.configure({ keeperServer: { s3_snapshot: section, upload_snapshot_on_exit: true } });
  server.signal("SIGHUP");
  await logs(server, "Reloaded the configuration");
  await withClient(server, (client) => client.create("/first"));
  const index = await takeSnapshot(server);
  const first = await waitUntil("it is uploaded", async () => (await store.list("")).at(0));
  expect(first).toMatch(new RegExp(`^snapshot_${index}_`));
  await withClient(server, (client) => client.create("/second"));
  await server.stop();

  const file = join(temporaryDir(), "backup");
  const last = (await store.list("")).find((key) => key !== first)!;
  writeFileSync(file, Buffer.concat(await collect(store.get(last))));
  expect(await restoredNames(server, "--input", file)).toEqual(["first", "second"]);
});

slowTest("a silent bucket delays no write, and the log is held for it only up to the limit", async () => {
  const { target, section } = await minio.bucket();
  const store = new S3Store(target);
  const archive = { ...section, max_backlog_bytes: 100_000 };
  const { cluster, metric } = await startWithMetrics({ settings: TRIM_AT_ONCE, keeperServer: { archive } });
  const [server] = cluster.servers;
  const client = await clientOf(server);
  await client.create("/before");
  await archived(store, server);
  const { czxid } = (await client.exists("/before"))!;

  minio.signal("SIGSTOP");
  try {
    for (let count = 0; count < 50; count++) await client.setData("/before", Buffer.alloc(10_000));
    await takeSnapshot(server);
    await waitUntil("the log is trimmed", async () => (await logInfo(server)).first > 30);
    for (const text of ["no answer within 10 s", "s behind"]) await logs(server, text);
    await client.create("/during");
  } finally {
    minio.signal("SIGCONT");
  }
  await logs(server, "The archive lacks log entries");
  expect(await archived(store, server)).toHaveLength(2);
  expect(await metric(server, "gaps_total")).toBe(1);
  expect(await restoredNames(server, "--from-archive")).toEqual(["before", "during"]);
  await server.kill();
  server.wipe();
  const { stderr } = await restore(server, "--from-archive", "--until", String(czxid + 5));
  expect(stderr).toContain("it lacks the log between");
});

slowTest("a bucket that is absent, and then full, gets all that it missed once it has room", async () => {
  const { name, target, section } = await minio.bucket({ exists: false });
  const [server] = (await startKeeper({ settings: TRIM_AT_ONCE, keeperServer: { archive: section } })).servers;
  const client = await clientOf(server);
  await client.create("/absent");
  await waitUntil("it says why", () => /Cannot copy the log.*there is no such bucket/.test(server.output()));
  await minio.request("PUT", `/${name}`);
  await archived(new S3Store(target), server);
  for (const text of ["Able to copy the log", "Archived "]) await logs(server, text);

  const setQuota = (quota: number) =>
    minio.request(
      "PUT",
      `/minio/admin/v3/set-bucket-quota?bucket=${name}`,
      JSON.stringify({ quota, quotatype: "hard" }),
    );
  expect((await setQuota(1000)).status).toBe(200);
  await client.create("/full", Buffer.alloc(10_000));
  await logs(server, "QuotaExceeded");
  await setQuota(1e9);
  await snapshotAndTrim(server);
  expect(await archived(new S3Store(target), server)).toHaveLength(1);
  expect(await restoredNames(server, "--from-archive")).toEqual(["absent", "full"]);
});
