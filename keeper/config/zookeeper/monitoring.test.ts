import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ADMIN_SERVER, HTTP_API, PROMETHEUS_EXTRAS } from "../http.js";
import { loadFiles, loadXml } from "../testing/files.js";

const PROMETHEUS = "metricsProvider.className=org.apache.zookeeper.metrics.prometheus.PrometheusMetricsProvider";
const EVERYWHERE = { hosts: ["0.0.0.0", "::"], listenTry: true };
const load = (...lines: string[]) => loadFiles({ "zoo.cfg": ["dataDir=$DIR", "clientPort=2181", ...lines].join("\n") });

test("the defaults are ZooKeeper's, wherever the client port is", () => {
  expect(load("clientPortAddress=127.0.0.1").config).toMatchObject({
    adminServer: { port: 8080, listen: EVERYWHERE, commandUrl: "/commands" },
    prometheus: undefined,
    zookeeperTickMs: 3000,
  });
  expect(load(PROMETHEUS).config.prometheus).toMatchObject({
    port: 7000,
    listen: EVERYWHERE,
    zookeeperMetrics: true,
    runtimeMetrics: true,
    events: false,
  });
});

test("each key has its effect", () => {
  const admin = ["serverPort=9000", "serverAddress=127.0.0.2", "commandURL=/zk/"].map((line) => `admin.${line}`);
  const metrics = ["httpPort=9001", "httpHost=127.0.0.3", "exportJvmInfo=false"].map(
    (line) => `metricsProvider.${line}`,
  );
  expect(load(PROMETHEUS, ...admin, ...metrics)).toMatchObject({
    warnings: [],
    config: {
      adminServer: { port: 9000, listen: { hosts: ["127.0.0.2"] }, commandUrl: "/zk" },
      prometheus: { port: 9001, listen: { hosts: ["127.0.0.3"] }, runtimeMetrics: false },
    },
  });
});

test("an AdminServer that must have TLS is not opened without it", () => {
  expect(() => load("admin.forceHttps=true")).toThrow(/zoo\.cfg:3: admin\.forceHttps .* no TLS/);
  const off = load("admin.forceHttps=true", "admin.needClientAuth=true", "admin.enableServer=false");
  expect(off).toMatchObject({ warnings: [], config: { adminServer: undefined } });
});

test("a provider that Keeper cannot run is named", () => {
  expect(load("metricsProvider.className=com.example.Provider").warnings).toEqual([
    expect.stringContaining("metricsProvider.className names a Java class"),
  ]);
});

test("under XML all of it is off until set", () => {
  const server = "<http_control><port>9182</port></http_control>";
  expect(loadXml({ server, top: "<prometheus><port>9363</port></prometheus>" }).config).toMatchObject({
    adminServer: undefined,
    httpControl: { api: undefined },
    prometheus: { zookeeperMetrics: false, runtimeMetrics: false },
  });
  const { adminServer, listen } = loadXml({ server: "<admin_server><port>8080</port></admin_server>" }).config;
  expect(adminServer).toEqual({ port: 8080, listen, commandUrl: "/commands" });
});

test("the manual names these settings", () => {
  const manual = readFileSync(new URL("../../../docs/configuration.md", import.meta.url), "utf8");
  const names = Object.keys({ ...ADMIN_SERVER, ...HTTP_API, ...PROMETHEUS_EXTRAS });
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
