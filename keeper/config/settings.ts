/** Every setting that has a meaning here. Parsing, defaults, `conf`, reloading and the warnings all follow this table. */
import { FEATURE_FLAGS, type FeatureFlag } from "../protocol/codes.js";
import * as parse from "./values.js";

export interface Setting<Value> {
  readonly parse: parse.Parser<Value>;
  readonly fallback: Value;
  /** Takes effect on a reload. */
  readonly live?: boolean;
  /** Never shown, not even in an error. */
  readonly secret?: boolean;
  /** Parsed with the white space around it. */
  readonly verbatim?: boolean;
  /** Values that ClickHouse Keeper accepts and Keeper cannot follow. They draw a warning and count as not set. */
  readonly tolerated?: RegExp;
}

export type Table = Record<string, Setting<unknown>>;
export type ValuesOf<Settings extends Table> = { -readonly [Name in keyof Settings]: Settings[Name]["fallback"] };

const MIB = 1024 * 1024;
export const MAX_REQUEST_BYTES = 64 * MIB;

const setting = <Value>(parser: parse.Parser<Value>, fallback: Value): Setting<Value> => ({ parse: parser, fallback });
const unset = <Value>(parser: parse.Parser<Value>): Setting<Value | undefined> => setting(parser, undefined as never);
const live = <Value>(base: Setting<Value>): Setting<Value> => ({ ...base, live: true });
const secret = <Value>(base: Setting<Value>): Setting<Value> => ({ ...base, secret: true });
const tolerating = <Value>(tolerated: RegExp, base: Setting<Value>): Setting<Value> => ({ ...base, tolerated });
const ZERO = /^0+$/;
const flag = (fallback: boolean): Setting<boolean> => setting(parse.flag, fallback);
const count = (fallback: number): Setting<number> => setting(parse.atLeast(0), fallback);
const positiveCount = (fallback: number): Setting<number> => tolerating(ZERO, setting(parse.atLeast(1), fallback));
/** Capped at 2^31 - 1 ms, the longest delay of a Node timer. */
const duration = (fallback: number): Setting<number> => setting(parse.atLeast(0, parse.MAX_INT32), fallback);
const positiveDuration = (fallback: number): Setting<number> =>
  tolerating(ZERO, setting(parse.atLeast(1, parse.MAX_INT32), fallback));
/** For settings where 0 selects the default, as in ClickHouse Keeper. */
const zeroForDefault = (fallback: number, cap?: number): Setting<number> =>
  setting((text) => parse.atLeast(0, cap)(text) || fallback, fallback);
const optionalPath = unset(parse.optional(parse.path));
const optionalText = unset(parse.optional(parse.text));

const CLIENT_PASSWORD = {
  client_password: { ...secret(unset(parse.text)), verbatim: true },
  client_password_sha256_hex: secret(unset(parse.matching(/^[\da-f]{64}$/i, "64 hexadecimal digits"))),
  client_password_double_sha1_hex: secret(unset(parse.matching(/^[\da-f]{40}$/i, "40 hexadecimal digits"))),
};

const TOP = {
  path: optionalPath,
  listen_try: flag(false),
  listen_backlog: zeroForDefault(4096, parse.MAX_INT32),
  max_connections: zeroForDefault(16384),
  config_reload_interval_ms: duration(2000),
  ...CLIENT_PASSWORD,
};

const KEEPER_SERVER = {
  server_id: unset(parse.serverId),
  compatibility: setting(parse.oneOf({ clickhouse: "clickhouse", zookeeper: "zookeeper" } as const), "clickhouse"),
  tcp_port: unset(parse.port),
  tcp_port_secure: unset(parse.port),
  tcp_nodelay: flag(true),
  enable_ipv6: flag(true),
  storage_path: optionalPath,
  log_storage_path: optionalPath,
  snapshot_storage_path: optionalPath,
  four_letter_word_allow_list: unset(parse.text),
  four_letter_word_white_list: unset(parse.text),
  enable_reconfiguration: flag(false),
  // Only a start reads it. It is marked live so that removing it after a recovery does not ask for a restart.
  force_recovery: live(flag(false)),
  create_snapshot_on_exit: flag(true),
  max_memory_usage_soft_limit: live(count(0)),
  max_memory_usage_soft_limit_ratio: live(setting(parse.ratio, 0.9)),
  digest_enabled: flag(true),
  cleanup_old_and_ignore_new_acl: flag(false),
  hostname_checks_enabled: live(flag(true)),
  superdigest: secret(unset(parse.optional(parse.matching(/^[^:]+:[A-Za-z\d+/]+=*$/, "of the form super:BASE64")))),
  ...CLIENT_PASSWORD,
};

const COORDINATION = {
  min_session_timeout_ms: duration(10_000),
  session_timeout_ms: positiveDuration(100_000),
  operation_timeout_ms: positiveDuration(10_000),
  dead_session_check_period_ms: positiveDuration(500),
  heart_beat_interval_ms: zeroForDefault(500, parse.MAX_INT32),
  election_timeout_lower_bound_ms: zeroForDefault(1000, parse.MAX_INT32),
  election_timeout_upper_bound_ms: zeroForDefault(2000, parse.MAX_INT32),
  leadership_expiry_ms: duration(0),
  reserved_log_items: count(100_000),
  snapshot_distance: count(0),
  snapshots_to_keep: positiveCount(3),
  rotate_log_storage_interval: positiveCount(100_000),
  stale_log_gap: count(10_000),
  fresh_log_gap: count(200),
  cluster_version_delay_ms: count(86_400_000),
  auto_forwarding: flag(true),
  quorum_reads: live(flag(false)),
  force_sync: flag(true),
  use_xid_64: flag(true),
  check_node_acl_on_remove: flag(false),
  startup_timeout: duration(180_000),
  shutdown_timeout: duration(5000),
  raft_logs_level: live(setting(parse.logLevelName, "information")),
  log_slow_total_threshold_ms: duration(5000),
  max_request_size: live(zeroForDefault(MAX_REQUEST_BYTES)),
  max_request_queue_size: zeroForDefault(100_000),
  max_request_queue_bytes_size: zeroForDefault(100 * MIB),
  max_response_queue_bytes_size: zeroForDefault(100 * MIB),
  max_requests_batch_size: count(0),
  max_requests_batch_bytes_size: count(0),
  max_requests_append_bytes_size: zeroForDefault(MIB, MAX_REQUEST_BYTES),
  ttl_gc_period_ms: positiveDuration(250),
  ttl_gc_batch_size: positiveCount(256),
  container_gc_period_ms: positiveDuration(250),
  container_gc_batch_size: positiveCount(256),
};

const FEATURES = Object.fromEntries(FEATURE_FLAGS.map((name) => [name, flag(true)]));

const HTTP_CONTROL = {
  port: unset(parse.port),
  secure_port: unset(parse.port),
  "readiness.endpoint": setting(parse.urlPath, "/ready"),
};

const PROMETHEUS = {
  port: unset(parse.port),
  endpoint: tolerating(/^$/, setting(parse.urlPath, "/metrics")),
  metrics: flag(true),
  events: flag(true),
  asynchronous_metrics: flag(true),
};

const ROTATION_BY_TIME = /^(daily|weekly|monthly|\d+ *(second|minute|hour|day|week|month)s|(\w+,)?(\d+:)?\d+:\d+)$/i;

const LOGGER = {
  level: live(setting(parse.logLevel, "info")),
  console_log_level: live(unset(parse.logLevel)),
  console: unset(parse.flag),
  log: optionalPath,
  errorlog: optionalPath,
  size: tolerating(ROTATION_BY_TIME, setting(parse.logFileSize, 100 * MIB)),
  count: setting(parse.logFileCount, 1),
  compress: flag(true),
  "formatting.type": tolerating(
    /^(?!(json|pattern|console)$)/i,
    setting(parse.oneOf({ json: true, pattern: false, console: false }), false),
  ),
};

export const SECTIONS = {
  top: { path: "", table: TOP },
  server: { path: "keeper_server", table: KEEPER_SERVER },
  coordination: { path: "keeper_server.coordination_settings", table: COORDINATION },
  raft: { path: "keeper_server.raft_configuration", table: { secure: flag(false) } },
  features: { path: "keeper_server.feature_flags", table: FEATURES as Record<FeatureFlag, Setting<boolean>> },
  http: { path: "keeper_server.http_control", table: HTTP_CONTROL },
  prometheus: { path: "prometheus", table: PROMETHEUS },
  placement: {
    path: "placement",
    table: { availability_zone: optionalText, availability_zone_from_file: optionalPath },
  },
  logger: { path: "logger", table: LOGGER },
};
export type Values = { [Name in keyof typeof SECTIONS]: ValuesOf<(typeof SECTIONS)[Name]["table"]> };

/** Each `<server>` of `raft_configuration`. */
export const MEMBER = {
  id: live(unset(parse.serverId)),
  hostname: live(unset(parse.host)),
  port: live(unset(parse.port)),
  can_become_leader: live(flag(true)),
  priority: live(setting(parse.priority, 1)),
  start_as_follower: live(flag(false)),
  client_address: live(unset(parse.matching(/^(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i, "of the form host:port"))),
};

/** What ClickHouse has in each section of `openSSL`. Keeper's own additions are in `tls/settings.ts`. */
export const OPEN_SSL = {
  certificateFile: live(optionalPath),
  privateKeyFile: live(optionalPath),
  "privateKeyPassphraseHandler.name": live(unset(parse.oneOf({ KeyFileHandler: true }))),
  "privateKeyPassphraseHandler.options.password": live(secret(optionalText)),
  caConfig: live(optionalPath),
  loadDefaultCAFile: live(flag(false)),
  verificationMode: unset(
    parse.oneOf({ none: "none", relaxed: "relaxed", once: "relaxed", strict: "strict" } as const),
  ),
  "invalidCertificateHandler.name": live(optionalText),
  cipherList: live(optionalText),
  preferServerCiphers: live(flag(true)),
  dhParamsFile: live(optionalPath),
  disableProtocols: live(setting(protocolList, [])),
  requireTLSv1_2: live(flag(false)),
  requireTLSv1_3: live(flag(false)),
};

function protocolList(text: string): string[] {
  const check = parse.matching(
    /^(sslv[23]|tlsv1(_[123])?)$/,
    "a list of sslv2, sslv3, tlsv1, tlsv1_1, tlsv1_2, tlsv1_3",
  );
  return (text.toLowerCase().match(/[^\s,;]+/g) ?? []).map(check);
}

/** ClickHouse Keeper's settings that resemble one of ours, and so must not be taken for typos. */
export const LOOK_ALIKES = new Set([
  "digest_enabled_on_commit",
  "upload_snapshot_on_exit",
  "max_requests_append_size",
  "max_requests_quick_batch_size",
  "log_slow_cpu_threshold_ms",
  "max_read_batch_size",
  "max_read_batch_bytes_size",
  "log_storage_disk",
  "snapshot_storage_disk",
  "levels",
  "errors",
  "requireTLSv1",
  "requireTLSv1_1",
]);
