import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { interpret, loadConfig } from "./load.js";
import { printMerged } from "./print.js";
import { openSettings } from "./open.js";
import { MODES } from "./modes.js";
import { MEMBER, SECTIONS } from "./settings.js";
import { ConfigFolder, keeperXml, loadFiles, loadXml, member } from "./testing/files.js";
import { CLIENT_TLS, PEER_AUTHENTICATION, PEER_TLS, TLS_SECTION } from "./tls/settings.js";

const tags = (settings: Record<string, string | number>) =>
  Object.entries(settings)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join("");
const hex = (algorithm: string, bytes: Buffer) => createHash(algorithm).update(bytes).digest("hex");
const padded = (password: string) => Buffer.from(password.padEnd(16, "\0"));

test("without a file there is one server on loopback, with its data in the working folder", () => {
  const { config, warnings, files } = loadConfig({ file: undefined, overrides: [], env: {} });
  expect(config).toMatchObject({
    tcpPort: 2181,
    listen: { hosts: ["127.0.0.1", "::1"] },
    raftListen: { hosts: ["127.0.0.1"] },
    logStoragePath: resolve("keeper-data/logs"),
    raft: { snapshotDistance: undefined, followConfiguredMembers: true },
  });
  expect(Object.values(config.featureFlags)).not.toContain(false);
  expect([warnings, files]).toEqual([[], []]);
});

test("numbers and booleans are read in every spelling", () => {
  const coordination = tags({
    snapshot_distance: "75k",
    max_request_size: "2Mi",
    max_request_queue_bytes_size: "1000M",
    stale_log_gap: "0x10",
    startup_timeout: "99999999999",
    quorum_reads: "True",
    auto_forwarding: 0,
    use_xid_64: "off",
  });
  expect(loadXml({ coordination, top: "<logger><size>1000M</size></logger>" }).config).toMatchObject({
    raft: { snapshotDistance: 75_000, staleLogGap: 16 },
    maxRequestBytes: 2 * 2 ** 20,
    maxQueuedRequestBytes: 1e9,
    startupTimeoutMs: 2 ** 31 - 1,
    quorumReads: true,
    autoForwarding: false,
    useXid64: false,
    logger: { rotateAtBytes: 1000 * 2 ** 20 },
  });
});

test("settings that conflict are reconciled, and conf shows the values in force", () => {
  const coordination = tags({
    session_timeout_ms: 3000,
    election_timeout_lower_bound_ms: 200,
    max_request_size: "1G",
    election_timeout_upper_bound_ms: 0,
  });
  const { config, warnings } = loadXml({ coordination, server: tags({ superdigest: "super:c2VjcmV0" }) });
  expect(Object.fromEntries(config.described)).toMatchObject({
    server_id: "1",
    tcp_port: "9181",
    min_session_timeout_ms: "3000",
    heart_beat_interval_ms: "100",
    election_timeout_upper_bound_ms: "2000",
    max_request_size: String(64 * 2 ** 20),
    force_sync: "true",
    log_storage_path: "/var/lib/clickhouse-keeper/logs",
    four_letter_word_allow_list: expect.stringContaining("ruok"),
  });
  expect(JSON.stringify(config.described)).not.toMatch(/c2VjcmV0|tcp_port_secure/);
  expect(warnings).toEqual([expect.stringContaining("lowered to 100"), expect.stringContaining("max_request_size")]);
});

test("the most specific storage path wins", () => {
  const paths = (server: string) => {
    const { config } = loadXml({ top: "<path>/top/</path>", server });
    return [config.logStoragePath, config.snapshotStoragePath];
  };
  expect(paths("")).toEqual(["/top/logs", "/top/snapshots"]);
  expect(paths(tags({ storage_path: "/base", log_storage_path: "/log" }))).toEqual(["/log", "/base/snapshots"]);
});

test("members carry their role and priority", () => {
  const raft =
    member(1, "[::1]", tags({ start_as_follower: 1, priority: 5 })) +
    member(2, "localhost", tags({ can_become_leader: "false" })).replaceAll("server", "server_b");
  const { config } = loadXml({ raft });
  expect(config.members).toEqual([
    { id: 1, host: "::1", port: 9231, voter: true, priority: 5 },
    { id: 2, host: "localhost", port: 9232, voter: false, priority: 1 },
  ]);
  expect(config.raft.startAsFollower).toBe(true);
});

test("the Raft port is on all interfaces only when it must be, and then with a warning", () => {
  const raft = member(1, "one.example") + member(2, "two.example");
  const open = loadXml({ raft });
  expect([open.config.raftListen.hosts, open.config.listen.hosts]).toEqual([
    ["::", "0.0.0.0"],
    ["127.0.0.1", "::1"],
  ]);
  expect(open.warnings).toEqual([expect.stringContaining("Raft port 9231 is open on all interfaces")]);
  expect(loadXml({ raft, server: tags({ enable_ipv6: 0 }) }).config.raftListen.hosts).toEqual(["0.0.0.0"]);
  const named = loadXml({ raft, top: tags({ interserver_listen_host: "10.0.0.1" }) });
  expect([named.config.raftListen.hosts, named.warnings]).toEqual([["10.0.0.1"], []]);
  expect(loadXml({ raft: member(1, "127.0.0.2") }).config.raftListen.hosts).toEqual(["127.0.0.2"]);
});

test("HTTP, Prometheus, feature flags, zone and memory limit", () => {
  const { config } = loadFiles({
    "k.xml": keeperXml({
      top: tags({
        prometheus: tags({ port: 7001, events: 0 }),
        placement: tags({ availability_zone_from_file: "$DIR/z" }),
      }),
      server: tags({
        http_control: tags({ port: 7002, readiness: tags({ endpoint: "/up" }) }),
        feature_flags: tags({ filtered_list: 0, create_ttl: 0 }),
        max_memory_usage_soft_limit_ratio: 0,
      }),
    }),
    z: "west-1\n",
  });
  expect(config).toMatchObject({
    prometheus: { port: 7001, endpoint: "/metrics", metrics: true, events: false },
    httpControl: { port: 7002, readinessEndpoint: "/up" },
    featureFlags: { filtered_list: true, create_ttl: false },
    availabilityZone: "west-1",
    softMemoryLimitBytes: Infinity,
  });
});

test.each([
  ["client_password", "secret"],
  ["client_password_sha256_hex", hex("sha256", Buffer.from("secret")).toUpperCase()],
  ["client_password_sha256_hex", hex("sha256", padded("secret"))],
  ["client_password_double_sha1_hex", hex("sha1", createHash("sha1").update("secret").digest())],
])("%s admits only the password", (name, value) => {
  const { clientPassword } = loadXml({ top: tags({ [name]: value }) }).config;
  const verdicts = ["secret", "secre", "secrets", ""].map((password) => clientPassword?.matches(padded(password)));
  expect(verdicts).toEqual([true, false, false, false]);
});

describe("a bad setting is refused with its file, name and fault", () => {
  const remote = member(1, "localhost") + member(2, "far.example");
  test.each([
    [
      { top: "<prometheus><port>9181x</port></prometheus>" },
      'prometheus.port must be a whole number from 0 to 65535, not "9181x"',
    ],
    [{ top: "<prometheus><port>9231</port></prometheus>" }, "is 9231, which is also the Raft port of server 1"],
    [{ top: "<listen_host>a:1</listen_host>" }, "listen_host must be a host name or an IP address"],
    [{ top: "<logger><level>loud</level></logger>" }, "logger.level must be one of"],
    [{ coordination: "<force_sync/>" }, "force_sync must be true or false, but is empty"],
    [{ coordination: tags({ max_request_size: "1MB" }) }, "max_request_size must be a whole number"],
    [{ coordination: tags({ snapshots_to_keep: -1 }) }, "snapshots_to_keep must be a whole number of 1 or more"],
    [{ coordination: tags({ election_timeout_lower_bound_ms: 2000 }) }, "must be below election_timeout_upper"],
    [{ raft: "" }, "must list at least one <server>"],
    [{ raft: member(2) }, "server_id is 1, but raft_configuration lists only 2"],
    [{ raft: member(1) + member(1, "b") }, "duplicate server id 1"],
    [{ raft: member(1) + member(2).replace("9232", "9231") }, "duplicate address 127.0.0.1:9231"],
    [{ raft: member(1, "a", "<id>2</id>") }, "server.id is given twice"],
    [{ raft: "<server><id>1</id></server>" }, "server.hostname is missing"],
    [{ raft: member(1, "a", tags({ can_become_leader: 0 })) }, "no server that can lead"],
    [{ raft: [1, 2].map((id) => member(id, "a", tags({ priority: 0 }))).join("") }, "no server that can lead"],
    [{ raft: member(1) + member(2).replace("9232", "0") }, "has port 0 for server 2"],
    [{ raft: member(1, "a", tags({ start_as_follower: 1 })) }, "start_as_follower on every server"],
    [{ raft: remote }, "server 2 at far.example cannot reach it"],
    [{ server: '<client_password from_zk="/a"/>' }, "has no value: from_zk is not supported"],
    [{ server: tags({ client_password: "a" }), top: tags({ client_password: "b" }) }, "keep one of them"],
  ])("%j", (parts, fault) => {
    expect(() => loadXml(parts)).toThrow(fault);
    expect(() => loadXml(parts)).toThrow(/^\/.*keeper\.xml:\d+: /);
  });

  test("the hostname check can be turned off", () => {
    expect(loadXml({ raft: remote, server: tags({ hostname_checks_enabled: 0 }) }).config.members).toHaveLength(2);
  });

  test.each(["superdigest", "client_password", "client_password_sha256_hex"])("without quoting %s", (name) => {
    expect(() => loadXml({ server: tags({ [name]: "hunter2 hunter2 hunter2" }) })).toThrow(
      new RegExp(`^(?!.*hunter2).*${name} must be`),
    );
  });
});

describe("ignored settings", () => {
  test("are named in one warning, with what was probably meant", () => {
    const { config, warnings } = loadXml({
      top: tags({
        macros: "<a>1</a>",
        tcp_port: 9000,
        openSSL: "<server><certificateFile>/no</certificateFile></server>",
      }),
      server: tags({ tcp_port: 1, quorum_reads: 1, digest_enabled_on_commit: 1 }),
      coordination: tags({ sesion_timeout_ms: 1, compress_logs: 1 }),
    });
    expect(config).toMatchObject({ tcpPort: 9181, quorumReads: false });
    expect(warnings.join("\n").split(/: (?=macros)|, /)).toEqual([
      "These settings have no meaning here and are ignored",
      "macros",
      "tcp_port",
      "openSSL (neither tcp_port_secure nor raft_configuration.secure is set)",
      "keeper_server.tcp_port (repeated: the first one counts)",
      "keeper_server.quorum_reads (did you mean keeper_server.coordination_settings.quorum_reads?)",
      "keeper_server.digest_enabled_on_commit",
      "keeper_server.coordination_settings.sesion_timeout_ms (did you mean session_timeout_ms?)",
      "keeper_server.coordination_settings.compress_logs",
    ]);
  });

  test.each([
    [{ coordination: tags({ check_node_acl_on_delete: 1 }) }, "check_node_acl_on_delete"],
    [{ server: tags({ client_pasword: "a" }) }, "client_pasword (did you mean client_password?)"],
    [{ top: tags({ superdigest: "a" }) }, "did you mean keeper_server.superdigest?"],
    [{ raft: member(1, "127.0.0.1", tags({ secure: 1 })) }, "did you mean keeper_server.raft_configuration.secure?"],
  ])("get a warning of their own if they concern security: %j", (parts, text) => {
    const { warnings } = loadXml(parts);
    expect(warnings).toEqual([expect.stringMatching(/^SECURITY: these settings are NOT in force/)]);
    expect(warnings[0]).toContain(text);
  });
});

test.each([
  ["<http_control><readiness><endpoint>/up</endpoint></readiness></http_control>", /http_control\.port is not set/],
  [tags({ four_letter_word_allow_list: "ruok", four_letter_word_white_list: "*" }), /white_list is ignored/],
])("%s has no effect, and that is said", (server, warning) => {
  expect(loadXml({ server }).warnings).toEqual([expect.stringMatching(warning)]);
});

test.each([
  [{ coordination: tags({ snapshots_to_keep: 0 }) }, { raft: { snapshotsToKeep: 3 } }, /keep cannot be "0" here/],
  [{ coordination: tags({ dead_session_check_period_ms: 0 }) }, { deadSessionCheckPeriodMs: 500 }, /its default/],
  [{ coordination: tags({ leadership_expiry_ms: 100 }) }, { raft: { leadershipExpiryMs: 1000 } }, /raised to 1000/],
  [{ top: "<logger><size>daily</size></logger>" }, { logger: { rotateAtBytes: 100 * 2 ** 20 } }, /"daily"/],
  [{ top: "<logger><formatting><type>text</type></formatting></logger>" }, { logger: { json: false } }, /"text"/],
  [
    { top: tags({ logger: tags({ level: 7, count: 5000 }) }) },
    { logger: { level: "debug", rotatedFilesToKeep: 1000 } },
    /^$/,
  ],
  [{ server: tags({ max_memory_usage_soft_limit_ratio: "0e0" }) }, { softMemoryLimitBytes: Infinity }, /^$/],
  [{ raft: member(1) + member(2, "two.example") }, { serverId: 1 }, /server 1 at 127.0.0.1: .* quorum may never form/],
  [
    { top: tags({ interserver_listen_host: "::1" }), raft: member(1, "one.example") + member(2, "two.example") },
    { raftListen: { hosts: ["::1"] } },
    /keeps the Raft port on loopback/,
  ],
])("what ClickHouse Keeper accepts is accepted, and any difference is said: %j", (parts, expected, warning) => {
  const { config, warnings } = loadXml(parts);
  expect(config).toMatchObject(expected);
  expect(warnings.join("\n")).toMatch(warning);
});

test("an empty client_password admits only clients that send none, and that is said", () => {
  const { config, warnings } = loadXml({ server: "<client_password/>" });
  expect(["", "a"].map((password) => config.clientPassword?.matches(padded(password)))).toEqual([true, false]);
  expect(warnings).toEqual([expect.stringMatching(/^SECURITY: keeper_server.client_password is empty/)]);
});

test("a password counts with the white space around it, or without", () => {
  const { config } = loadXml({ server: '<client_password from_env="P"/>' }, { env: { P: "a\n" } });
  const verdicts = ["a\n", "a", "a "].map((password) => config.clientPassword?.matches(padded(password)));
  expect(verdicts).toEqual([true, true, false]);
});

test("several ports may be 0, and a lone server's Raft port too", () => {
  const parts = { top: "<prometheus><port>0</port></prometheus>", raft: member(1).replace("9231", "0") };
  const { config } = loadXml(parts, { overrides: ["--keeper_server.tcp_port=0"] });
  expect(config).toMatchObject({ tcpPort: 0, raftPort: 0, prometheus: { port: 0 } });
});

test.each([0, -1])("the only voter leads, even with priority %i", (priority) => {
  const raft = member(1, "::1", tags({ priority })) + member(2, "::1", tags({ can_become_leader: 0 }));
  const { config, warnings } = loadXml({ raft });
  expect([config.members[0].priority, warnings]).toEqual([1, [expect.stringContaining("priority is raised to 1")]]);
});

test("the merged result is printed without secrets, and reads back", () => {
  const { source } = new ConfigFolder({
    "k.xml": keeperXml({
      top: '<zookeeper><identity>a:hunter2</identity></zookeeper><path hide_in_preprocessed="1">hunter2</path>',
      server: tags({ client_password: "hunter2", client_pasword: "hunter2", superdigest: "super:hunter2" }),
    }),
    "k.d/a.yaml": "keeper_server: {tcp_port: 7000, storage_path: /a&b}",
  });
  const reader = openSettings(source.file, source);
  interpret(reader);
  const printed = printMerged(reader);
  expect(printed).not.toContain("hunter2");
  const { config } = loadFiles({ "k.xml": printed.replace(/.*hidden.*/g, "") });
  expect(config).toMatchObject({ tcpPort: 7000, logStoragePath: "/a&b/logs" });
});

test("the manual names every setting", () => {
  const manual = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");
  const tables = [
    MEMBER,
    MODES,
    TLS_SECTION,
    CLIENT_TLS,
    PEER_TLS,
    PEER_AUTHENTICATION,
    ...Object.values(SECTIONS).map(({ table }) => table),
  ];
  expect(tables.flatMap((table) => Object.keys(table)).filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
