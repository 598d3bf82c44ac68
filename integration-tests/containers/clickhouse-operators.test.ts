// Each test scales from one server to three and back, with the files, commands and probes of one operator or chart.
import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { toXml, type ConfigTree } from "../../keeper/tools/cluster/config-file.js";
import { probe, waitUntil } from "../support/index.js";
import { CLIENT_PORT, emptyVolume, Mount, type Pod, podNetwork } from "./pods.js";

const RUOK = `exec 3<>/dev/tcp/127.0.0.1/${CLIENT_PORT}; printf ruok >&3; [[ $(tee <&3) == imok ]]`;
const QUICK_RELOAD = { config_reload_interval_ms: 200 };

const xml = (tree: ConfigTree): string => toXml({ clickhouse: tree });
const membersUpTo = (count: number) => ({
  keeper_server: {
    raft_configuration: {
      server: Array.from({ length: count }, (_, id) => ({ id, hostname: `keeper-${id}`, port: 9234 })),
    },
  },
});

/** What ClickHouse's operator waits for after each step. */
function hasSize(pods: Pod[]): Promise<unknown> {
  return waitUntil(`the cluster has ${pods.length} servers`, async () => {
    const reports = await Promise.all(pods.map((pod) => pod.mntr()));
    const states = reports.map((report) => report.zk_server_state).sort();
    if (pods.length === 1) return states[0] === "standalone";
    const followers = reports.find((report) => report.zk_server_state === "leader")?.zk_followers;
    return followers === `${pods.length - 1}` && states.slice(0, -1).every((state) => state === "follower");
  });
}

test("ClickHouse's operator changes the list a server at a time, and starts the image as root", async () => {
  const startPod = await podNetwork();
  const quorum = new Mount({ "config.d/.keep": "" });
  const volumes = [0, 1, 2].map(() => new Mount());
  const pods: Pod[] = [];
  for (const [id, volume] of volumes.entries()) {
    quorum.write("config.yaml", stringify(membersUpTo(id + 1)));
    const own = {
      server_id: `${id}`,
      tcp_port: CLIENT_PORT,
      storage_path: "/var/lib/clickhouse",
      http_control: { port: 9123 },
    };
    const settings = { listen_host: "0.0.0.0", prometheus: { port: 9090 }, keeper_server: own, ...QUICK_RELOAD };
    const mounts = {
      "/etc/clickhouse-keeper": quorum,
      "/etc/clickhouse-keeper/config.d": new Mount({ "00-config.yaml": stringify(settings) }),
      "/var/lib/clickhouse": volume,
    };
    const env = { KEEPER_CONFIG: "/etc/clickhouse-keeper/config.yaml" };
    pods.push(await startPod(`keeper-${id}`, { env, mounts, user: "0" }));
    await hasSize(pods);
    await pods[id].create(`/at-${id}`);
  }
  expect(await pods[2].passes(`wget -qO- http://127.0.0.1:9123/ready | grep -o '"status":"ok"'`)).toBe(true);
  expect(await probe(pods[0].host, CLIENT_PORT, "mntr")).toMatch(/^([^\t\n]+\t[^\t\n]*\n)+$/);
  expect(statSync(join(volumes[0].dir, "logs/raft-log")).uid).toBe(101);

  for (const size of [2, 1]) {
    quorum.write("config.yaml", stringify(membersUpTo(size)));
    await hasSize(pods.slice(0, size));
    await pods[size].delete();
  }
  await pods[0].create("/alone");
  expect(await pods[0].children()).toEqual(expect.arrayContaining(["at-0", "at-1", "at-2", "alone"]));
});

test("Altinity's operator mounts only drop-ins, and rewrites the list in one step", { tags: ["slow"] }, async () => {
  const startPod = await podNetwork();
  const folder = "/var/lib/clickhouse-keeper";
  const keeper_server = {
    tcp_port: CLIENT_PORT,
    log_storage_path: `${folder}/coordination/logs`,
    snapshot_storage_path: `${folder}/coordination/snapshots`,
    http_control: { port: 9182 },
  };
  const defaults = xml({ listen_host: ["::", "0.0.0.0"], listen_try: 1, keeper_server, ...QUICK_RELOAD });
  const common = new Mount({ "01-default.xml": defaults, "raft.xml": xml(membersUpTo(1)) });
  const start = (id: number) => {
    const mounts = {
      "/etc/clickhouse-keeper/keeper_config.d": common,
      "/etc/clickhouse-keeper/conf.d": new Mount({ "id.xml": xml({ keeper_server: { server_id: id } }) }),
      [folder]: emptyVolume(),
    };
    return startPod(`keeper-${id}`, { mounts });
  };
  const first = await start(0);
  await first.create("/at-1");

  common.write("raft.xml", xml(membersUpTo(3)));
  const newcomers = await Promise.all([1, 2].map(start));
  await hasSize([first, ...newcomers]);
  expect(await newcomers[0].passes(RUOK)).toBe(true);
  expect((await fetch(`http://${newcomers[1].host}:9182/ready`)).status).toBe(200);
  await newcomers[1].create("/at-3");

  common.write("raft.xml", xml(membersUpTo(1)));
  await hasSize([first]);
  await Promise.all(newcomers.map((pod) => pod.delete()));
  expect(await first.children()).toEqual(expect.arrayContaining(["at-1", "at-3"]));
});

test(
  "Altinity's manifests start from the list that the client prints, and join and leave by reconfig",
  { tags: ["slow"] },
  async () => {
    const startPod = await podNetwork();
    const client = `clickhouse-keeper-client --history-file=/dev/null -h keeper-0 -p ${CLIENT_PORT} -q`;
    const startScript = String.raw`#!/usr/bin/env bash
    set -e
    host=$(hostname -s) id=$(($(hostname -s | cut -d- -f2) + 1))
    listed=$(${client} "get '/keeper/config'" || true)
    {
      echo "<yandex><keeper_server><server_id>$id</server_id><raft_configuration>"
      echo "<server><id>$id</id><hostname>$host</hostname><port>9444</port>"
      [[ -z $listed ]] || echo "<start_as_follower>true</start_as_follower>"
      echo "</server>"
      sed -E 's|^server\.(.*)=(.*):(.*);participant;1$|<server><id>\1</id><hostname>\2</hostname><port>\3</port></server>|' <<<"$listed"
      echo "</raft_configuration></keeper_server></yandex>"
    } >/tmp/generated.xml
    clickhouse-keeper --config-file=/etc/clickhouse-keeper/keeper_config.xml`;
    const settings = `<clickhouse><include_from>/tmp/generated.xml</include_from><listen_host>0.0.0.0</listen_host>
    <keeper_server incl="keeper_server"><enable_reconfiguration>true</enable_reconfiguration>
      <path>/var/lib/clickhouse-keeper</path><tcp_port>${CLIENT_PORT}</tcp_port></keeper_server></clickhouse>`;
    const files = {
      "/conf": new Mount({ "start.sh": startScript }),
      "/etc/clickhouse-keeper": new Mount({ "keeper_config.xml": settings }),
    };
    const volumes = [0, 1, 2].map(emptyVolume);
    const pods: Pod[] = [];
    async function grow(): Promise<void> {
      const at = pods.length;
      const mounts = { ...files, "/var/lib/clickhouse-keeper": volumes[at] };
      pods.push(await startPod(`keeper-${at}`, { mounts, command: "/conf/start.sh" }));
      const line = `server.${at + 1}=keeper-${at}:9444;participant;1`;
      await waitUntil("the server listens", () => probe(pods[at].host, CLIENT_PORT, "ruok").catch(() => ""));
      if (at > 0) expect(await pods[at].passes(`${client} "reconfig add '${line}'"`)).toBe(true);
      await hasSize(pods);
    }
    async function shrink(): Promise<void> {
      const [leaver] = pods.splice(-1);
      expect(await leaver.passes(`${client} "reconfig remove ${pods.length + 1}"`)).toBe(true);
      await hasSize(pods);
      await leaver.delete();
    }

    await grow();
    await pods[0].create("/at-1");
    await grow();
    await grow();
    // A pod that is only restarted leaves too, and comes back with its volume.
    await shrink();
    await grow();
    expect(await pods[2].passes(`${client} "get /keeper/config" | grep -E '^server.3=keeper-2.+participant;1$'`)).toBe(
      true,
    );
    await pods[2].create("/at-3");
    await shrink();
    await shrink();
    expect(await pods[0].children()).toEqual(expect.arrayContaining(["at-1", "at-3"]));
  },
);

test("Bitnami's chart restarts the pods with a new list, and its last pod needs rcvr", { tags: ["slow"] }, async () => {
  const startPod = await podNetwork();
  const volumes = [0, 1, 2].map(emptyVolume);
  const dropIns = new Mount({ "raft_configuration.xml": xml(membersUpTo(3)) });
  const start = (id: number, replicas: number) =>
    startPod(`keeper-${id}`, {
      user: "1001:1001",
      env: { CLICKHOUSE_KEEPER_SERVER_ID: `keeper-${id}`, CLICKHOUSE_KEEPER_TCP_PORT: `${CLIENT_PORT}` },
      mounts: {
        "/bitnami/clickhouse-keeper": volumes[id],
        ...(replicas > 1 && { "/bitnami/clickhouse-keeper/etc/keeper_config.d": dropIns }),
      },
    });
  const isReady = (pod: Pod) =>
    waitUntil("the pod is ready", () => probe(pod.host, CLIENT_PORT, "ruok").catch(() => ""));
  let first = await start(0, 1);
  await first.create("/at-1");

  const newcomers = await Promise.all([1, 2].map((id) => start(id, 3)));
  await Promise.all(newcomers.map(isReady));
  expect(await newcomers[0].passes(RUOK)).toBe(true);
  await first.delete();
  first = await start(0, 3);
  await hasSize([first, ...newcomers]);
  await first.create("/at-3");

  // The chart deletes a majority of the voters without a word, so the quorum is lost.
  await Promise.all([first, ...newcomers].map((pod) => pod.delete()));
  first = await start(0, 1);
  await isReady(first);
  expect(await first.passes(`clickhouse-keeper-client -q rcvr | grep ok`)).toBe(true);
  await hasSize([first]);
  expect(await first.children()).toEqual(expect.arrayContaining(["at-1", "at-3"]));
});
