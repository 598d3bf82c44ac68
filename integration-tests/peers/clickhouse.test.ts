import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { toXml } from "../../keeper/tools/cluster/config-file.js";
import { LOOPBACK, PortPool } from "../../keeper/tools/cluster/ports.js";
import { startProgram, temporaryDir, waitUntil } from "../support/index.js";
import { clientExample } from "../support/manual.js";
import { startThreeServers } from "./failover.js";

type Query = (sql: string) => Promise<string>;

/** Debian's ClickHouse server, as one replica. It finds Keeper by the manual's example. */
async function startReplica(name: string, keepers: readonly { host: string; port: number }[]): Promise<Query> {
  const dir = temporaryDir();
  const ports = new PortPool();
  onTestFinished(() => ports.release());
  const httpPort = await ports.take();
  const config = {
    logger: { level: "warning", console: 1 },
    path: `${dir}/`,
    listen_host: LOOPBACK,
    http_port: httpPort,
    tcp_port: await ports.take(),
    interserver_http_host: LOOPBACK,
    interserver_http_port: await ports.take(),
    mark_cache_size: 1 << 26,
    users_config: "config.xml",
    profiles: { default: {} },
    quotas: { default: {} },
    users: { default: { password: "", profile: "default", quota: "default", networks: { ip: LOOPBACK } } },
    macros: { replica: name },
    zookeeper: { session_timeout_ms: 4_000 },
  };
  writeFileSync(join(dir, "config.xml"), toXml({ yandex: config }));
  mkdirSync(join(dir, "conf.d"));
  writeFileSync(join(dir, "conf.d", "keeper.xml"), `<yandex>${await clientExample("xml", keepers)}</yandex>`);
  const server = startProgram(["/usr/sbin/clickhouse-server", `--config-file=${dir}/config.xml`], { cwd: dir });
  onTestFinished(({ task }) => void (task.result?.state === "fail" && console.error(server.stdout, server.stderr)));

  const query: Query = async (sql) => {
    const response = await fetch(`http://${LOOPBACK}:${httpPort}/`, { method: "POST", body: sql });
    const text = (await response.text()).trim();
    if (!response.ok) throw new Error(`${sql}: ${text}`);
    return text;
  };
  await untilAccepted(query, "SELECT 1");
  return query;
}

/** A replica is read-only from the loss of its session until it has a new one, so applications try again. */
async function untilAccepted(query: Query, sql: string): Promise<void> {
  await expect.poll(() => query(sql), { timeout: 60_000, interval: 100 }).toBeTypeOf("string");
}

test("two ClickHouse replicas insert, deduplicate, merge and alter across the death of the leader", async () => {
  const { servers, killLeader } = await startThreeServers();
  const replicas = await Promise.all(["one", "two"].map((name) => startReplica(name, servers)));
  const [one, two] = replicas;
  const bothAnswer = async (sql: string, expected: string) => {
    for (const query of replicas) await expect.poll(() => query(sql), { timeout: 60_000 }).toBe(expected);
  };
  const insertion = (block: number) => `INSERT INTO events (id) SELECT ${block * 10} + number FROM numbers(10)`;
  for (const query of replicas) {
    await query("CREATE TABLE events (id UInt64) ENGINE = ReplicatedMergeTree('/events', '{replica}') ORDER BY id");
  }

  let blocks = 0;
  let lastBlock = Infinity;
  const inserting = (async () => {
    for (; blocks < lastBlock; blocks++) await untilAccepted(replicas[blocks % 2], insertion(blocks));
  })();
  await Promise.race([inserting, waitUntil("rows arrive", () => blocks >= 5)]);
  await killLeader().finally(() => (lastBlock = blocks + 5));
  await inserting;
  const everyRowOnce = `${blocks * 10}\t${blocks * 10}`;
  await bothAnswer("SELECT count(), uniqExact(id) FROM events", everyRowOnce);

  for (const query of replicas) await untilAccepted(query, insertion(blocks - 1));
  await expect
    .poll(
      async () => {
        await one("OPTIMIZE TABLE events FINAL");
        return two("SELECT count() FROM system.parts WHERE table = 'events' AND active");
      },
      { timeout: 60_000, interval: 250 },
    )
    .toBe("1");
  await bothAnswer("SELECT count(), uniqExact(id) FROM events", everyRowOnce);

  // After it has lost a session, this version misses changes of columns until restarted. It does on ZooKeeper too.
  for (const query of replicas) await query("SYSTEM RESTART REPLICA events");
  await two("ALTER TABLE events ADD COLUMN note String DEFAULT 'new'");
  await untilAccepted(one, "ALTER TABLE events DELETE WHERE id >= 7");
  await bothAnswer("SELECT count(), any(note) FROM events", "7\tnew");
});
