/** Keeper under a zoo.cfg, beside ZooKeeper under the same. MONITORING_SIZE=3 compares ensembles. */
import { appendFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { datadog, exporter, remoteClientsForPravega, solr, telegraf } from "../../fourletter/testing/readers.js";
import { type Client, connect } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { keeperCommand, outputOf, waitUntil } from "../support/index.js";
import { launchZooKeeper, SHORT_LIVED_JVM, type ZooKeeperCluster } from "../support/zookeeper.js";

const SIZE = Number(process.env.MONITORING_SIZE ?? 1);
const WEB_SERVER = (
  "jetty9-server jetty9-servlet jetty9-util jetty9-util-ajax jetty9-http jetty9-io jetty9-security servlet-api " +
  "jackson-core jackson-databind jackson-annotations"
).split(" ");
const ROUTES = "ruok mntr srvr stat cons lead conf isro dirs lsnp wchs wchc wchp dump obsr zabstate voting_view";
/** Keeper's own additions, and the name that ZooKeeper had before 3.6. */
const ADDED = /highest_sequence|state_digest|cluster_version|(^|_|\.)followers/;
/** What the manual lists as absent from the AdminServer's answers. `mntr` lacks far more. */
const ABSENT =
  /buffer_size|fsync_threshold|non_mtls|provider_null|expiry_time|election_address|quorum_address|client_address/;

interface Site {
  readonly cluster: ZooKeeperCluster;
  readonly leader: ZooKeeperCluster["servers"][number];
  readonly admin: string;
  readonly metrics: string;
  readonly client: Client;
}
const clusters: ZooKeeperCluster[] = [];
let zookeeper: Site;
let keeper: Site;

async function startSite(isKeeper: boolean): Promise<Site> {
  const zooCfg = {
    "admin.enableServer": true,
    "admin.serverAddress": "127.0.0.1",
    "4lw.commands.whitelist": "ruok,mntr,conf,stat,cons,isro,dirs,wchs,wchp,csnp",
  };
  const cluster = await launchZooKeeper({ size: SIZE, start: false, jvmFlags: SHORT_LIVED_JVM, zooCfg });
  clusters.push(cluster);
  const origins = new Map();
  for (const server of cluster.servers) {
    const [admin, metrics] = [await cluster.ports.take(), await cluster.ports.take()];
    origins.set(server, { admin: `http://${server.host}:${admin}`, metrics: `http://${server.host}:${metrics}` });
    appendFileSync(server.configFile, `admin.serverPort=${admin}\n`);
    server.classpath += WEB_SERVER.map((name) => `:/usr/share/java/${name}.jar`).join("");
    if (!isKeeper) continue;
    // Debian's ZooKeeper lacks this provider.
    const provider = "className=org.apache.zookeeper.metrics.prometheus.PrometheusMetricsProvider";
    const lines = [provider, `httpHost=${server.host}`, `httpPort=${metrics}`].map(
      (line) => `metricsProvider.${line}\n`,
    );
    appendFileSync(server.configFile, lines.join(""));
    server.command = () => keeperCommand("--config", server.configFile);
  }
  await cluster.start();
  const leader = await cluster.leader();
  await waitUntil("the AdminServer answers", async () => (await fetch(`${origins.get(leader).admin}/commands`)).ok);
  const client = await connect({ port: leader.port });
  await client.create("/lock", "x", { mode: CreateMode.Ephemeral });
  await client.getData("/lock", { watch: true });
  return { cluster, leader, client, ...origins.get(leader) };
}

beforeAll(async () => void ([zookeeper, keeper] = await Promise.all([startSite(false), startSite(true)])), 120_000);
afterAll(async () => {
  for (const site of [zookeeper, keeper]) site?.client.destroy();
  await Promise.all(clusters.map((cluster) => cluster.close()));
});

const askerOf = (server: Site["leader"]) => (word: string) => server.ask(word);
const get = async (site: Site, route: string) => (await fetch(`${site.admin}/commands/${route}`)).text();
const onBoth = <Result>(read: (site: Site) => Promise<Result>) => Promise.all([read(zookeeper), read(keeper)]);

test("the agents read both alike", async () => {
  const [expected, actual] = await onBoth(async ({ leader, cluster }) => {
    const ask = askerOf(leader);
    const { mode, monitoredMode, metrics } = await datadog(ask);
    return {
      datadog: [mode, monitoredMode, metrics.zk_watch_count, metrics.zk_ephemerals_count, metrics.zk_quorum_size],
      telegraf: (await telegraf(ask)).server_state,
      exporter: (await exporter(ask)).zk_server_leader,
      solr: await solr(cluster.servers.map(askerOf)),
      pravega: await remoteClientsForPravega(ask),
    };
  });
  expect(actual).toEqual(expected);
  expect(actual).toMatchObject({ solr: [], pravega: 0 });
});

test("zkServer.sh status reads the mode", async () => {
  const output = await outputOf(["/usr/share/zookeeper/bin/zkServer.sh", "status", keeper.leader.configFile]);
  expect(output).toContain(`Mode: ${SIZE === 1 ? "standalone" : "leader"}`);
});

test.each(["srvr", "stat", "cons", "isro", "dirs", "wchs", "wchp", "dump"])(
  "%s differs only in its numbers",
  async (word) => {
    const [expected, actual] = await onBoth(async ({ leader }) => {
      const text = (await leader.ask(word)).replace(/version: .*/, "version").replace(/^Proposal sizes.*\n/m, "");
      return [...new Set(text.replace(/0x[\da-f]+|\d+/g, "N").split("\n"))].sort();
    });
    expect(actual).toEqual(expected);
  },
);

test.each([
  ["mntr", "\t"],
  ["conf", "="],
])("each key of %s is one of ZooKeeper's, with a value of the same kind", async (word, separator) => {
  const [expected, actual] = await onBoth(async ({ leader }) =>
    (await leader.ask(word)).split("\n").map((line) => {
      const [key, value = ""] = line.split(separator);
      return `${key} ${/^-?\d+$/.test(value) ? "integer" : /^\d+\.\d+$/.test(value) ? "float" : "text"}`;
    }),
  );
  expect(actual.length).toBeGreaterThan(10);
  expect(actual.filter((key) => !expected.includes(key) && !ADDED.test(key))).toEqual([]);
});

/** The type of each leaf, under its path with ids left out. */
function leaves(value: unknown, path = ""): string[] {
  if (typeof value !== "object" || value === null) return [`${path} ${value === null ? "null" : typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => leaves(inner, `${path}.${key.replace(/^-?\d+$/, "N")}`));
}

test.each([...ROUTES.split(" "), "nothing"])("/commands/%s has ZooKeeper's fields and layout", async (route) => {
  const [expected, actual] = await onBoth((site) => get(site, route));
  const known = leaves(JSON.parse(expected));
  expect(leaves(JSON.parse(actual)).filter((leaf) => !known.includes(leaf) && !ADDED.test(leaf))).toEqual([]);
  const lacking = known.filter((leaf) => !leaves(JSON.parse(actual)).includes(leaf) && !ABSENT.test(leaf));
  if (route !== "mntr") expect(lacking).toEqual([]);
  expect(actual.split("\n").slice(-3)).toEqual(expected.split("\n").slice(-3));
  if (["ruok", "isro", "wchs", "nothing"].includes(route)) expect(actual).toBe(expected);
  if (["wchc", "wchp", "dirs"].includes(route)) expect(actual.replace(/\d+/g, "N")).toBe(expected.replace(/\d+/g, "N"));
});

test("last_snapshot names the zxid and time of the snapshot", async () => {
  const { last_processed_zxid: zxid } = JSON.parse(await get(keeper, "srvr")).server_stats;
  const askedAt = Math.floor(Date.now() / 1000) - 1;
  await keeper.leader.ask("csnp");
  await waitUntil("it is written", async () => JSON.parse(await get(keeper, "lsnp")).timestamp >= askedAt);
  expect(JSON.parse(await get(keeper, "lsnp")).zxid).toBe(zxid.toString(16));
});

test("Prometheus has what the alerts of ZooKeeper's guide read", async () => {
  const text = await (await fetch(`${keeper.metrics}/metrics`)).text();
  const names =
    "znode_count num_alive_connections approximate_data_size open_file_descriptor_count avg_latency election_time_count " +
    'fsynctime_sum snapshottime_sum jvm_memory_bytes_used{area="heap"} jvm_memory_bytes_max{area="heap"} ' +
    'readlatency{quantile="0.99"}';
  for (const name of names.split(" ")) expect(text).toContain(`\n${name} `);
  expect(text).toContain("\nwatch_count 1\n");
  expect(text).not.toContain("ClickHouse");
});
