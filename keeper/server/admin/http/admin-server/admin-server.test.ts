import { EventEmitter } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { LOOPBACK, PortPool } from "../../../../tools/cluster/ports.js";
import { serveStandbyHttp } from "../../standby.js";
import { Gate } from "../bounds.js";
import { startHttp } from "../index.js";
import { Metrics } from "../metrics.js";
import { fakeHttpSource } from "../testing/fake-source.js";
import { jsonText } from "./json.js";

async function setUp(overrides = {}, start = startHttp) {
  const pool = new PortPool();
  onTestFinished(() => pool.release());
  const [port, metricsPort, controlPort] = [await pool.take(), await pool.take(), await pool.take()];
  const listen = { hosts: [LOOPBACK], listenTry: false };
  const config = {
    listen,
    listenBacklog: 64,
    adminServer: { listen, port, commandUrl: "/commands" },
    prometheus: { listen, port: metricsPort, endpoint: "/metrics", zookeeperMetrics: true },
    httpControl: { port: controlPort, readinessEndpoint: "/ready" },
  };
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const options = { config, source: fakeHttpSource(overrides), services: {}, metrics: new Metrics(), logger };
  const service = await start(options);
  onTestFinished(() => service.close());
  const get = (path, init = {}, to = port) => fetch(`http://${LOOPBACK}:${to}${path}`, init);
  const text = async (path, to = port) => (await get(path, {}, to)).text();
  return { options, logger, get, text, controlPort, scrape: () => text("/metrics", metricsPort) };
}

/** The probes of Bitnami's chart: one looks for `ruok`, the other for a line with `error` and `null`. */
const probes = (text: string) => ({
  live: text.includes("ruok"),
  ready: text.split("\n").some((line) => line.includes("error") && line.includes("null")),
});

test("probes find a server without a quorum alive and not ready, and one on standby ready", async () => {
  const waiting = await setUp({ condition: () => ({ kind: "waiting" }) });
  const standby = await setUp({}, ({ config, logger }) => serveStandbyHttp(config, logger));
  expect(probes(await (await setUp()).text("/commands/ruok"))).toEqual({ live: true, ready: true });
  expect(probes(await waiting.text("/commands/ruok"))).toEqual({ live: true, ready: false });
  expect(probes(await standby.text("/commands/ruok"))).toEqual({ live: true, ready: true });
  expect(await standby.text("/commands/mntr")).toContain("not currently serving");
  expect(await standby.scrape()).toContain("\nkeeper_serving 0\n");
});

test("monitor has numbers as numbers, and ids keep all their digits", async () => {
  const { text } = await setUp();
  expect(JSON.parse(await text("/commands/monitor"))).toMatchObject({ server_state: "leader", znode_count: 201 });
  expect(await text("/commands/cons")).toContain('"session_id" : -9151314442816847871,');
});

test("nothing can be changed, and paths are not for other sites", async () => {
  const { get, text } = await setUp();
  expect(JSON.parse(await text("/commands/stat_reset")).error).toBe("Unknown command: stat_reset");
  expect((await get("/commands/restore", { method: "POST" })).status).toBe(405);
  const fromPage = { headers: { "user-agent": "Mozilla/5.0" } };
  expect((await get("/commands/dump", fromPage)).status).toBe(403);
  expect((await get("/commands/srvr", fromPage)).status).toBe(200);
});

test("an answer past the limit is an error", async () => {
  const ephemerals = Array(20).fill("/".padEnd(2 ** 20, "x"));
  const { text } = await setUp({ sessions: async () => [{ id: 1n, ephemerals }] });
  expect(JSON.parse(await text("/commands/dump")).error).toBe("The answer is over 16777216 bytes");
});

test("a port that is taken costs only the AdminServer", async () => {
  const { options, logger } = await setUp();
  (
    await startHttp({ ...options, config: { ...options.config, prometheus: undefined, httpControl: undefined } })
  ).close();
  expect(logger.warn.mock.calls).toEqual([[expect.stringMatching(/without the AdminServer.*in use/)]]);
});

test("/api/v1/ is off unless configured", async () => {
  const { get, controlPort } = await setUp();
  for (const path of ["commands?command=ruok", "storage"]) {
    expect((await get(`/api/v1/${path}`, {}, controlPort)).status).toBe(404);
  }
});

test("Prometheus has summaries and quotas in ZooKeeper's shape", async () => {
  expect((await (await setUp()).scrape()).split("\n")).toEqual(
    expect.arrayContaining([
      "quorum_size 3",
      "# TYPE fsynctime summary",
      'fsynctime{quantile="0.5"} 6',
      "fsynctime_sum 40",
      "election_time_count 4",
      "connection_rejected 802",
      'quota_count_usage_per_namespace{key="my-app"} 702',
    ]),
  );
});

test("the layout is still JSON", () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      expect(JSON.stringify(JSON.parse([...jsonText(value)].join("")))).toBe(JSON.stringify(value));
    }),
    { seed: 9 },
  );
});

test("a place at the gate is free again once the reply has gone out or the connection has closed", async () => {
  const gate = new Gate(1);
  const served = [];
  const responses = [0, 1, 2].map((number) => {
    const socket = Object.assign(new EventEmitter(), { setTimeout() {} });
    const response = Object.assign(new EventEmitter(), { req: { socket } });
    void gate.pass(response, async () => served.push(number));
    return response;
  });
  await nextTurn();
  expect(served).toEqual([0]);
  for (const closing of [responses[0], responses[0].req.socket]) closing.emit("close");
  await nextTurn();
  expect(served).toEqual([0, 1]);
  responses[1].req.socket.emit("close");
  await nextTurn();
  expect(served).toEqual([0, 1, 2]);
});
