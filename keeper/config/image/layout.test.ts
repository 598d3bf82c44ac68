import { describe, expect, test } from "vitest";
import { TestAuthority } from "../../platform/tls/testing/certificates.js";
import { loadConfig } from "../load.js";
import { ConfigFolder, type Files } from "../testing/files.js";
import { detectLayout } from "./layout.js";

/** A container with these variables and files. `$DIR` in a variable stands for its root. */
function container(variables: Record<string, string>, files: Files = {}) {
  const folder = new ConfigFolder(files);
  const filled = Object.entries(variables).map(([name, value]) => [name, value.replace("$DIR", folder.dir)]);
  const env = { KEEPER_IMAGE_ROOT: folder.dir, ...Object.fromEntries(filled) };
  const load = () => loadConfig({ file: undefined, overrides: [], env });
  return { folder, load, mainFile: () => detectLayout(env)?.mainFile.slice(folder.dir.length) };
}

const OFFICIAL = "/conf/zoo.cfg";
const BITNAMI = "/opt/bitnami/zookeeper/conf/zoo.cfg";
const OPEN = { ALLOW_ANONYMOUS_LOGIN: "yes" };

test.each([
  [{}, {}, undefined],
  // Kubernetes sets these for Services of such names.
  [{ ZOO_PORT: "tcp://10.0.0.1:2181", CLICKHOUSE_KEEPER_SERVICE_HOST: "10.0.0.1" }, {}, undefined],
  [{ KEEPER_IMAGE_ROOT: "", ZOO_MY_ID: "1" }, {}, undefined],
  [{}, { "var/lib/keeper/logs/raft-log/CURRENT": "", "conf/zoo.cfg": "", "etc/clickhouse-keeper/a": "" }, undefined],
  [{ ZOO_MY_ID: "1" }, {}, OFFICIAL],
  [{}, { "conf/zoo.cfg": "" }, OFFICIAL],
  [OPEN, { "data/version-2/snapshot.0": "" }, OFFICIAL],
  [{ ...OPEN, ZOO_SERVERS: "server.1=a:1:2" }, {}, OFFICIAL],
  [{ ...OPEN, ZOO_MY_ID: "1" }, {}, BITNAMI],
  [{ ZOO_MY_ID: "1" }, { "bitnami/zookeeper/data/version-2/log.1": "" }, BITNAMI],
  [{}, { "etc/clickhouse-keeper/conf.d/a.xml": "" }, "/etc/clickhouse-keeper/keeper_config.xml"],
  [{}, { "var/lib/clickhouse/coordination/logs/a": "" }, "/etc/clickhouse-keeper/keeper_config.xml"],
  [{ CLICKHOUSE_KEEPER_SERVER_ID: "1" }, {}, "/bitnami/clickhouse-keeper/etc/keeper_config.xml"],
])("%j with %j selects %s", (variables, files, expected) => {
  expect(container(variables, files).mainFile()).toBe(expected);
});

describe("the official ZooKeeper image", () => {
  const SERVERS = { ZOO_SERVERS: "server.1=a:2888:3888;2181\n server.2=0.0.0.0:2888:3888;2181", ZOO_MY_ID: "2" };

  test("has its folders and defaults", () => {
    const { folder, load } = container({ ZOO_MY_ID: "1" });
    expect(load().config).toMatchObject({
      tcpPort: 2181,
      minSessionTimeoutMs: 4000,
      fourLetterAllowList: "srvr",
      raftListen: { hosts: [] },
      zookeeperFolders: { data: folder.path("data"), log: folder.path("datalog") },
    });
  });

  test("takes members and further keys from variables", () => {
    const more = { ZOO_CFG_EXTRA: "maxSessionTimeout=9000 keeper.logger.level=error", JVMFLAGS: "-Djute.maxbuffer=77" };
    expect(container({ ...SERVERS, ...more }).load().config).toMatchObject({
      serverId: 2,
      members: [{ host: "a" }, { host: "0.0.0.0" }],
      maxSessionTimeoutMs: 9000,
      maxRequestBytes: 77,
      logger: { level: "error" },
    });
  });

  test("prefers a myid and a zoo.cfg that exist", () => {
    expect(container(SERVERS, { "data/myid": "1" }).load().config.serverId).toBe(1);
    const mounted = { "conf/zoo.cfg": "dataDir=$DIR/d\nclientPort=7\nserver.1=x:1:2\nserver.2=y:1:2" };
    expect(container(SERVERS, mounted).load().config).toMatchObject({ serverId: 2, tcpPort: 7 });
  });
});

describe("Bitnami's ZooKeeper image", () => {
  test("has its folder and defaults", () => {
    const { folder, load } = container({ ...OPEN, ZOO_SERVERS: "a:2888:3888" });
    expect(load().config).toMatchObject({
      tcpPort: 2181,
      maxSessionTimeoutMs: 40_000,
      fourLetterAllowList: "srvr,mntr",
      raftListen: { hosts: [] },
      snapshotStoragePath: folder.path("bitnami/zookeeper/data/keeper/snapshots"),
    });
  });

  test.each([
    ["a:2888:3888,b:2888:3888; c:2888:3888:observer", [1, 2, 3]],
    ["a:2888:3888::0 b:2888:3888::2 c:2888:3888:observer::7", [0, 2, 7]],
  ])("numbers %s", (ZOO_SERVERS, ids) => {
    const { config } = container({ ...OPEN, ZOO_SERVERS, ZOO_SERVER_ID: "2", ZOO_RECONFIG_ENABLED: "yes" }).load();
    expect(config).toMatchObject({ serverId: 2, raftListen: { hosts: ["b"] }, enableReconfiguration: true });
    expect(config.members).toMatchObject(ids.map((id, at) => ({ id, voter: at < 2, clientAddress: "0.0.0.0:2181" })));
  });

  test("gives accounts to clients and to peers", () => {
    const { config, warnings } = container({
      ZOO_SERVERS: "a:2888:3888,b:2888:3888",
      ZOO_ENABLE_AUTH: "yes",
      ZOO_SERVER_USERS: "kafka;solr",
      ZOO_SERVER_PASSWORDS: "one,${two}",
      ZOO_ENABLE_QUORUM_AUTH: "true",
      ZOO_QUORUM_LEARNER_USER: "peer",
      ZOO_QUORUM_LEARNER_PASSWORD: "three",
      ZOO_QUORUM_SERVER_USERS: "peer",
      ZOO_QUORUM_SERVER_PASSWORDS: "three",
    }).load();
    expect(Object.fromEntries(config.authentication.sasl!.passwords)).toEqual({ kafka: "one", solr: "${two}" });
    expect(config.authentication.hasSaslScheme).toBe(true);
    const peer = { user: "peer", password: "three" };
    expect(config.peerAuthentication).toEqual({ own: peer, accepted: [peer], required: true });
    expect(warnings).toEqual([]);
  });

  test("turns on TLS, and demands certificates as that image does", () => {
    const authority = new TestAuthority("root");
    const { key, certificate } = authority.issue({ commonName: "a" });
    const sides = ["CLIENT", "QUORUM"].flatMap((side) => [
      [`ZOO_TLS_${side}_ENABLE`, "true"],
      [`ZOO_TLS_${side}_KEYSTORE_FILE`, "$DIR/own.pem"],
      [`ZOO_TLS_${side}_TRUSTSTORE_FILE`, "$DIR/ca.pem"],
    ]);
    const variables = { ...OPEN, ...Object.fromEntries(sides), ZOO_SERVERS: "a:2888:3888,b:2888:3888" };
    const { config } = container(variables, { "own.pem": key + certificate, "ca.pem": authority.certificate }).load();
    expect(config).toMatchObject({ tcpPortSecure: 3181, clientTls: { requestCert: true, rejectUnauthorized: true } });
    expect(config.peerTls).toBeDefined();
  });

  test("takes any key, and values from files", () => {
    const variables = {
      ZOO_PORT_NUMBER: "1",
      ZOO_PORT_NUMBER_FILE: "$DIR/port",
      ZOO_CFG_autopurge_snapRetainCount: "8",
    };
    expect(
      container({ ...OPEN, ...variables, ZOO_LOG_LEVEL: "OFF" }, { port: "2200\r\n" }).load().config,
    ).toMatchObject({
      tcpPort: 2200,
      raft: { snapshotsToKeep: 8 },
      logger: { level: "silent" },
    });
  });
});

test("Bitnami's chart gives the pod's name as the id, and its list replaces the single server", () => {
  const server = (id: number) => `<server><id>${id}</id><hostname>k-${id}</hostname><port>9234</port></server>`;
  const list = `<clickhouse><keeper_server><raft_configuration>${server(0)}${server(1)}</raft_configuration></keeper_server></clickhouse>`;
  const variables = { CLICKHOUSE_KEEPER_SERVER_ID: "ch-keeper-1", CLICKHOUSE_KEEPER_TCP_PORT: "2181" };
  expect(container(variables).load().config).toMatchObject({ serverId: 1, tcpPort: 2181, members: [{ id: 1 }] });
  const { config } = container(variables, { "bitnami/clickhouse-keeper/etc/keeper_config.d/raft.xml": list }).load();
  expect(config.members.map(({ host }) => host)).toEqual(["k-0", "k-1"]);
});

test.each([
  [{ ZOO_TICK_TIME: "2s" }, /^ZOO_TICK_TIME: tickTime must be a whole number/],
  [{ ZOO_CFG_EXTRA: "4lw.commands.whitelist=ruok, mntr" }, /^ZOO_CFG_EXTRA: must be key=value words/],
  [{ ZOO_CFG_EXTRA: "future.auth=on" }, /^ZOO_CFG_EXTRA: future\.auth concerns security/],
  [{ ZOO_SERVER_ID: "1" }, /^ZOO_ENABLE_AUTH: is not yes/],
  [{ ...OPEN, ZOO_ENABLE_AUTH: "ye" }, /^ZOO_ENABLE_AUTH: must be yes or no/],
  [{ ZOO_ENABLE_AUTH: "yes", ZOO_SERVER_USERS: "a,b", ZOO_SERVER_PASSWORDS: "x" }, /^ZOO_SERVER_PASSWORDS: must list/],
  [{ ...OPEN, ZOO_ENABLE_QUORUM_AUTH: "yes" }, /^ZOO_QUORUM_LEARNER_USER: is not set/],
  [{ ...OPEN, ZOO_SERVERS: "a:1:2::1,b:1:2::1" }, /^ZOO_SERVERS: gives an id twice/],
  [{ ...OPEN, ZOO_SERVERS: "a:1:2,b" }, /^ZOO_SERVERS: server\.2 must look like/],
  [{ ...OPEN, ZOO_TICK_TIME_FILE: "$DIR/gone" }, /gone: cannot be read/],
  [{ CLICKHOUSE_KEEPER_SERVER_ID: "keeper" }, /^CLICKHOUSE_KEEPER_SERVER_ID: must be a number/],
])("%j is refused", (variables, message) => expect(container(variables).load).toThrow(message));
