import http from "node:http";
import https from "node:https";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { CLIENT } from "../../../../fourletter/testing/fake-source.js";
import { isFree, LOOPBACK, PortPool } from "../../../tools/cluster/ports.js";
import { TestAuthority } from "../../../platform/tls/testing/certificates.js";
import { profileEvents } from "../status/profile-events.js";
import { startHttp, type HttpConfig } from "./index.js";
import { Metrics } from "./metrics.js";
import type { HttpSource } from "./source.js";
import { fakeHttpSource } from "./testing/fake-source.js";

type Answer = { status: number; headers: http.IncomingHttpHeaders; body: string };

function request(client: typeof http | typeof https, options: https.RequestOptions): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const onResponse = async (response: http.IncomingMessage) =>
      resolve({
        status: response.statusCode!,
        headers: response.headers,
        body: (await response.setEncoding("utf8").toArray()).join(""),
      });
    client
      .request({ host: LOOPBACK, agent: false, ...options }, onResponse)
      .on("error", reject)
      .end();
  });
}

async function setUp(source: Partial<HttpSource> = {}, overrides: Partial<HttpConfig> = {}, groups = true) {
  const pool = new PortPool();
  onTestFinished(() => pool.release());
  const [port, securePort, metricsPort] = [await pool.take(), await pool.take(), await pool.take()];
  const listen = { hosts: [LOOPBACK], listenTry: false };
  const config: HttpConfig = {
    listen,
    listenBacklog: 64,
    tcpPort: 2181,
    tcpPortSecure: undefined,
    clientTls: undefined,
    clientPassword: undefined,
    authentication: {},
    httpControl: { port, securePort: overrides.clientTls && securePort, readinessEndpoint: "/ready", api: undefined },
    adminServer: undefined,
    prometheus: {
      listen,
      port: metricsPort,
      endpoint: "/metrics",
      metrics: true,
      events: groups,
      asynchronousMetrics: groups,
    },
    ...overrides,
  };
  const metrics = new Metrics();
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const fake = fakeHttpSource({
    profileEvents: () => profileEvents(fake.load(), fake.log().appliedIndex, metrics),
    ...source,
  });
  const cluster = { status: async () => ({}), top: async (query: object) => query };
  const options = { config, source: fake, services: { cluster }, metrics, logger };
  const service = await startHttp(options);
  onTestFinished(service.close);
  const get = (path: string, more: http.RequestOptions = {}) => request(http, { port, path, ...more });
  return {
    ...options,
    service,
    securePort,
    get,
    json: async (path: string) => JSON.parse((await get(path)).body),
    scrape: async () => (await get("/metrics", { port: metricsPort })).body.split("\n"),
  };
}

describe("/ready", () => {
  test("is 200 while serving, under any host name", async () => {
    const { get } = await setUp();
    const body = '{"details":{"hasLeader":true,"role":"leader"},"status":"ok"}';
    expect(await get("/ready?probe", { headers: { host: "balancer.example" } })).toMatchObject({ status: 200, body });
    expect(await get("/ready", { method: "HEAD" })).toMatchObject({ status: 200, body: "" });
  });

  test.each(["waiting", "joined", "diverged"] as const)("is 503 and the tree is closed when %s", async (kind) => {
    const { get, scrape } = await setUp({ condition: () => ({ kind, reason: "" }) });
    expect(await get("/ready")).toMatchObject({ status: 503, body: expect.stringContaining('"status":"fail"') });
    expect((await get("/dashboard/api/znode")).status).toBe(503);
    expect(await scrape()).toEqual(
      expect.arrayContaining([
        "keeper_serving 0",
        "ClickHouseAsyncMetrics_KeeperIsLeader 0",
        `keeper_diverged ${Number(kind === "diverged")}`,
      ]),
    );
  });
});

describe("the ports", () => {
  test("serve only their own paths, and only for reading", async () => {
    const { get, config } = await setUp();
    for (const path of ["/metrics", "//", "/%zz", "/dashboard/../index.js", "/dashboard/routes.js"]) {
      expect((await get(path)).status, path).toBe(404);
    }
    expect((await get("/dashboard", { port: config.prometheus!.port })).status).toBe(404);
    expect((await get("/ready", { method: "POST" })).status).toBe(405);
  });

  test("survive a failing source, and keep its message in the log", async () => {
    const { get, logger } = await setUp({ browse: () => expect.unreachable("inner detail") });
    expect(await get("/dashboard/api/znode")).toMatchObject({
      status: 500,
      body: expect.not.stringContaining("inner"),
    });
    expect(logger.error).toHaveBeenCalledWith(expect.stringContaining("inner detail"));
    expect((await get("/ready")).status).toBe(200);
  });

  test("are all closed again if one is taken", async () => {
    const first = await setUp();
    const prometheus = { ...first.config.prometheus!, port: first.securePort };
    await expect(startHttp({ ...first, config: { ...first.config, prometheus } })).rejects.toThrow(
      `Cannot listen on 127.0.0.1:${first.config.httpControl!.port} (http_control.port): the port is in use`,
    );
    expect(await isFree(prometheus.port)).toBe(true);
  });

  test("use a renewed certificate without a restart", async () => {
    const [before, after] = ["before", "after"].map((name) => {
      const authority = new TestAuthority(name);
      const { certificate, key } = authority.issue({ commonName: "keeper", hosts: ["keeper.example"] });
      return { ca: authority.certificate, clientTls: { cert: certificate, key } };
    });
    const { service, config, securePort } = await setUp({}, { clientTls: before.clientTls });
    const statusTrusting = async (ca: string) => {
      const headers = { host: "keeper.example" };
      return (await request(https, { port: securePort, path: "/dashboard/api/overview", ca, headers })).status;
    };
    expect(await statusTrusting(before.ca)).toBe(200);
    service.reload({ ...config, clientTls: after.clientTls });
    expect(await statusTrusting(after.ca)).toBe(200);
  });
});

describe("Prometheus", () => {
  test("gets ClickHouse Keeper's names, and the lag of each follower", async () => {
    const { scrape } = await setUp();
    expect(await scrape()).toEqual(
      expect.arrayContaining([
        "# TYPE ClickHouseProfileEvents_KeeperPacketsSent counter",
        "ClickHouseProfileEvents_KeeperPacketsSent 102",
        "ClickHouseMetrics_KeeperAliveConnections 5",
        "ClickHouseMetrics_KeeperOutstandingRequests 6",
        "ClickHouseAsyncMetrics_KeeperIsLeader 1",
        "ClickHouseAsyncMetrics_KeeperIsStandalone 0",
        "ClickHouseAsyncMetrics_KeeperZnodeCount 201",
        "ClickHouseAsyncMetrics_KeeperSyncedFollowers 2",
        "ClickHouseAsyncMetrics_KeeperZxid 8589934763",
        'keeper_follower_lag_entries{follower="3"} 7',
        'keeper_follower_responding{follower="3"} 0',
        "keeper_highest_sequence 205",
        "keeper_cluster_version 501",
        "keeper_newest_cluster_version 502",
      ]),
    );
  });

  test("gets cumulative buckets in seconds, with a value on a bound inside it", async () => {
    const { scrape, metrics } = await setUp();
    metrics.onRequest("write", 1, 3);
    metrics.onRequest("write", 2);
    metrics.onRequest("write", 99_995);
    metrics.onSync(1);
    metrics.onCommit(2);
    metrics.onElection(3);
    metrics.onSnapshot(4);
    expect(await scrape()).toEqual(
      expect.arrayContaining([
        "# TYPE keeper_request_duration_seconds histogram",
        'keeper_request_duration_seconds_bucket{kind="write",le="0.0005"} 0',
        'keeper_request_duration_seconds_bucket{kind="write",le="0.001"} 3',
        'keeper_request_duration_seconds_bucket{kind="write",le="60"} 4',
        'keeper_request_duration_seconds_bucket{kind="write",le="+Inf"} 5',
        'keeper_request_duration_seconds_sum{kind="write"} 100',
        'keeper_request_duration_seconds_count{kind="write"} 5',
        'keeper_request_duration_seconds_count{kind="read"} 0',
        "keeper_fsync_duration_seconds_sum 0.001",
        "keeper_commit_duration_seconds_sum 0.002",
        "keeper_election_duration_seconds_sum 0.003",
        "keeper_snapshot_duration_seconds_sum 0.004",
      ]),
    );
  });

  test("sees a blocked event loop", async () => {
    const { metrics } = await setUp();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    await expect.poll(() => metrics.eventLoopDelays.sumMs, { timeout: 20_000 }).toBeGreaterThan(90);
  });

  test("gets only the groups that are switched on", async () => {
    const { scrape } = await setUp({}, {}, false);
    const prefixes = (await scrape()).flatMap((line) => /^\w+?_/.exec(line) ?? []);
    expect(new Set(prefixes)).toEqual(new Set(["ClickHouseMetrics_", "keeper_"]));
  });
});

describe("the dashboard's data", () => {
  test.each([
    [{ host: "localhost:8080" }, 200],
    [{ host: "[::1]:8080" }, 200],
    [{ host: "KEEPER-2.example." }, 200],
    [{ "sec-fetch-site": "same-origin" }, 200],
    [{ host: "rebound.example" }, 403],
    [{ host: "127.0.0.1.rebound.example:80" }, 403],
    [{ "sec-fetch-site": "cross-site" }, 403],
  ])("with %o is %i", async (headers, status) => {
    const { get } = await setUp();
    for (const name of ["overview", "server", "cluster", "top", "znode"]) {
      expect((await get(`/dashboard/api/${name}`, { headers })).status, name).toBe(status);
    }
  });

  const secure = (rejectUnauthorized: boolean) => ({
    tcpPortSecure: 2281,
    clientTls: { requestCert: true, rejectUnauthorized },
  });

  test.each<[string, Partial<HttpConfig>, boolean]>([
    ["a password", { clientPassword: { matches: () => true } }, false],
    ["required certificates", { ...secure(true), tcpPort: undefined }, false],
    ["required certificates beside a plain port", secure(true), true],
    ["optional certificates", { ...secure(false), tcpPort: undefined }, true],
    ["no client port", { tcpPort: undefined }, false],
  ])("with %s, has znodes and sessions only if a stranger could connect", async (_, guard, shown) => {
    const { get, json } = await setUp({}, guard);
    expect((await get("/dashboard/api/znode?path=/")).status).toBe(shown ? 200 : 403);
    expect((await get("/dashboard/api/top")).status).toBe(shown ? 200 : 403);
    expect((await json("/dashboard/api/overview")).sessions?.length).toBe(shown ? 1 : undefined);
  });

  test("is refused for a bad ranking or limit", async () => {
    const { get, json } = await setUp();
    expect(await json("/dashboard/api/top?by=bytes")).toMatchObject({ by: "bytes" });
    for (const target of ["top?by=age", "znode?limit=1001", "znode?limit=-1", "znode?limit=many"]) {
      expect((await get(`/dashboard/api/${target}`)).status, target).toBe(400);
    }
  });

  test("keeps the fields of the overview that programs read", async () => {
    const fields = `version startedAtMs uptimeMs serverId role condition recovering overMemoryLimit term appliedIndex members znodes
      ephemerals dataBytes sessionCount watches connections outstanding residentBytes boundsMs reads writes sessions`;
    const overview = await (await setUp()).json("/dashboard/api/overview");
    expect(Object.keys(overview)).toEqual(expect.arrayContaining(fields.split(/\s+/)));
  });

  test("has the busiest hundred sessions", async () => {
    const connections = () => Array.from({ length: 500 }, (_, received) => ({ ...CLIENT, received }));
    const { sessions } = await (await setUp({ connections })).json("/dashboard/api/overview");
    expect([sessions.length, sessions[0].received, sessions[99].received]).toEqual([100, 499, 400]);
  });

  test.each<[string, Buffer | null, object | null]>([
    ["null", null, null],
    ["binary", Buffer.from([0xff, 0]), { hex: "ff00", bytes: 2, bytesShown: 2 }],
    ["long", Buffer.from("€".repeat(30_000)), { text: "€".repeat(21_845), bytes: 90_000, bytesShown: 65_536 }],
  ])("shows a %s value", async (_, data, described) => {
    const { json } = await setUp({ browse: () => ({ stat: {}, data, acl: [], childCount: 0 }) });
    expect((await json("/dashboard/api/znode")).data).toEqual(described);
  });
});
