import { expect, test } from "vitest";
import { CREATOR_ACL, op } from "../../keeper/client/index.js";
import { Permission } from "../../keeper/protocol/codes.js";
import { clientOf } from "../support/clients.js";
import { configureHttp, type Endpoints } from "../support/http.js";
import { startKeeper, type KeeperOptions } from "../support/index.js";

const EVENTUALLY = { timeout: 30_000 };

async function startWithHttp(options?: KeeperOptions) {
  const cluster = await startKeeper({ ...options, start: false });
  const endpointsOf = await configureHttp(cluster);
  await cluster.start();
  return { cluster, endpointsOf };
}

async function scrape({ metrics }: Endpoints): Promise<Record<string, number>> {
  const text = await (await fetch(metrics)).text();
  return Object.fromEntries([...text.matchAll(/^(\S+) (\S+)$/gm)].map(([, series, value]) => [series, Number(value)]));
}

async function get({ control }: Endpoints, path: string): Promise<{ status: number; body: string }> {
  const response = await fetch(control + path);
  return { status: response.status, body: await response.text() };
}

const znode = (endpoints: Endpoints, path: string) =>
  get(endpoints, `/dashboard/api/znode?path=${encodeURIComponent(path)}`);

test("metrics and readiness follow a cluster through work, a lost follower and a lost quorum", async () => {
  const { cluster, endpointsOf } = await startWithHttp({ size: 3 });
  const leader = await cluster.leader();
  const [first, second] = await cluster.followers();
  const onLeader = endpointsOf(leader);
  expect(await get(endpointsOf(first), "/ready")).toEqual({
    status: 200,
    body: '{"details":{"hasLeader":true,"role":"follower"},"status":"ok"}',
  });

  const client = await clientOf(leader);
  const before = await scrape(onLeader);
  await first.kill();
  for (let number = 0; number < 5; number++) await client.create(`/node-${number}`);
  for (let number = 0; number < 3; number++) await client.getData("/node-0");
  await leader.ask("csnp");
  await expect
    .poll(() => scrape(onLeader), EVENTUALLY)
    .toMatchObject({
      keeper_serving: 1,
      'keeper_request_duration_seconds_count{kind="write"}': 5,
      'keeper_request_duration_seconds_count{kind="read"}': 3,
      [`keeper_follower_responding{follower="${first.id}"}`]: 0,
      [`keeper_follower_lag_entries{follower="${second.id}"}`]: 0,
      keeper_snapshot_duration_seconds_count: 1,
      ClickHouseAsyncMetrics_KeeperIsLeader: 1,
      ClickHouseAsyncMetrics_KeeperSyncedFollowers: 1,
      ClickHouseAsyncMetrics_KeeperZnodeCount: before.ClickHouseAsyncMetrics_KeeperZnodeCount + 5,
      ClickHouseMetrics_KeeperAliveConnections: 1,
    });
  const after = await scrape(onLeader);
  expect(after[`keeper_follower_lag_entries{follower="${first.id}"}`]).toBeGreaterThanOrEqual(5);
  for (const series of ["keeper_commit_duration_seconds_count", "keeper_fsync_duration_seconds_count"]) {
    expect(after[series] - before[series], series).toBeGreaterThanOrEqual(5);
  }

  await leader.kill();
  const onSurvivor = endpointsOf(second);
  await expect
    .poll(() => get(onSurvivor, "/ready"), EVENTUALLY)
    .toEqual({ status: 503, body: '{"details":{"hasLeader":false,"role":"follower"},"status":"fail"}' });
  const elections = (await scrape(onSurvivor)).keeper_election_duration_seconds_count;
  await first.start();
  await expect.poll(async () => (await get(onSurvivor, "/ready")).status, EVENTUALLY).toBe(200);
  expect((await scrape(onSurvivor)).keeper_election_duration_seconds_count).toBeGreaterThan(elections);
});

test("the tree browser shows what everyone may read, and only part of a large directory", async () => {
  const { cluster, endpointsOf } = await startWithHttp();
  const endpoints = endpointsOf(cluster.servers[0]);
  const client = await clientOf(cluster.servers[0]);
  await client.auth("digest", "owner:password");
  await client.create("/open", "for all");
  await client.multi(Array.from({ length: 1500 }, (_, number) => op.create(`/open/${number}`)));
  const closed = {
    "/owned": CREATOR_ACL,
    "/by-address": [{ perms: Permission.All, scheme: "ip", id: "127.0.0.1" }],
    "/drop-box": [{ perms: Permission.All & ~Permission.Read, scheme: "world", id: "anyone" }],
  };
  for (const [path, acl] of Object.entries(closed)) {
    await client.create(path, "secret", { acl });
    await client.create(`${path}/secret`);
    expect(await znode(endpoints, path), path).toEqual({ status: 403, body: expect.not.stringContaining("secret") });
  }
  for (const path of ["/absent", "//owned", "/open/../owned", "/owned/", "/owned\0"]) {
    expect((await znode(endpoints, path)).status, path).toBe(404);
  }

  const open = JSON.parse((await znode(endpoints, "/open")).body);
  expect(open).toMatchObject({ data: { text: "for all" }, childCount: 1500, stat: { cversion: "1500" } });
  expect(new Set(open.children).size).toBe(1000);
});

test("with a client password, the dashboard has no znode and no session", async () => {
  const { cluster, endpointsOf } = await startWithHttp({ keeperServer: { client_password: "sesame" } });
  const endpoints = endpointsOf(cluster.servers[0]);
  expect((await znode(endpoints, "/")).status).toBe(403);
  const overview = JSON.parse((await get(endpoints, "/dashboard/api/overview")).body);
  expect([overview.role, overview.sessions]).toEqual(["standalone", undefined]);
  expect(await cluster.servers[0].stop()).toMatchObject({ code: 0 });
});
