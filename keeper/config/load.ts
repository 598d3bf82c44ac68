import { join } from "node:path";
import { availableMemoryBytes } from "../platform/memory.js";
import { DEFAULT_ALLOW_LIST } from "../../fourletter/index.js";
import { AUTOMATIC_SNAPSHOT_DISTANCE, type Member } from "../../raft/types.js";
import type { LoggerConfig } from "../platform/logging/options.js";
import { readArchiveSettings } from "./archive.js";
import { readAuthentication } from "./authentication/settings.js";
import { placeFolders } from "./clickhouse-folders.js";
import { raftSettings, reconcile } from "./coordination.js";
import { findMainFile } from "./document/document.js";
import { readTextFile } from "./document/text.js";
import { readHttpSettings } from "./http.js";
import { checkPorts, clientAddresses, raftAddresses } from "./listen.js";
import { readMembers } from "./members.js";
import { readModes } from "./modes.js";
import { readClientPassword } from "./password.js";
import { openSettings } from "./open.js";
import type { SettingsReader } from "./reader.js";
import { SECTIONS, type Table, type Values } from "./settings.js";
import { isGuarded, readPortSecurity } from "./tls/options.js";
import type { ConfigSource, KeeperConfig, LoadedConfig } from "./types.js";
import { warnOfUnused } from "./unused.js";
import { logLevel } from "./values.js";
import { readZooKeeperSettings } from "./zookeeper/settings.js";

const DEFAULT_DATA_FOLDER = "/var/lib/clickhouse-keeper";

/** Throws an error that names the file, the setting and the fault. */
export function loadConfig(source: ConfigSource): LoadedConfig {
  return interpret(openSettings(findMainFile(source), source));
}

/**
 * On a reload, `running` is this server's entry at its start. The member list may then leave it out, which removes it
 * from the cluster.
 */
export function interpret(reader: SettingsReader, running?: Member): LoadedConfig {
  const config = buildConfig(reader, readValues(reader), running);
  warnOfUnused(reader);
  const { warnings, mainFile, files, startOnly } = reader;
  return { config, warnings, mainFile, files: [...new Set(files)], startOnly };
}

function readValues(reader: SettingsReader): Values {
  if (reader.find("keeper_server") === undefined) throw reader.fault("keeper_server", "is missing");
  const sections = Object.entries<{ path: string; table: Table }>(SECTIONS);
  const values = Object.fromEntries(sections.map(([name, { path, table }]) => [name, reader.section(path, table)]));
  return values as Values;
}

function buildConfig(reader: SettingsReader, values: Values, running: Member | undefined): KeeperConfig {
  const { top, server, coordination, features } = values;
  if (server.server_id === undefined) throw reader.fault("keeper_server.server_id", "is missing");
  const { members, startingAsFollower } = readMembers(reader, server.hostname_checks_enabled);
  const own = members.find((member) => member.id === server.server_id) ?? running;
  if (own === undefined) {
    const ids = members.map((member) => member.id).join(", ");
    throw reader.fault("keeper_server.server_id", `is ${server.server_id}, but raft_configuration lists only ${ids}`);
  }
  // A zoo.cfg that is cut short before its server lines is still valid, and would remove every other member.
  if (own.port === 0 && running !== undefined && running.port !== 0) {
    throw reader.fault("keeper_server.raft_configuration", "no longer gives this server a port; that needs a restart");
  }
  checkPorts(reader, values, own);
  reconcile(reader, coordination);
  const namesFolders = server.storage_path ?? server.log_storage_path ?? server.snapshot_storage_path;
  const dataFolder = server.storage_path ?? top.path ?? DEFAULT_DATA_FOLDER;
  server.log_storage_path ??= join(dataFolder, "logs");
  server.snapshot_storage_path ??= join(dataFolder, "snapshots");
  const { four_letter_word_white_list: whiteList } = server;
  server.four_letter_word_allow_list ??= whiteList;
  if (whiteList !== undefined && whiteList !== server.four_letter_word_allow_list) {
    reader.warn("keeper_server.four_letter_word_white_list", "is ignored, since four_letter_word_allow_list is set");
  }
  const security = readPortSecurity(reader, values, own);
  const listen = clientAddresses(reader, values);
  const clientPassword = readClientPassword(reader, values);

  return {
    serverId: own.id,
    members,
    raft: raftSettings(values, startingAsFollower.has(own.id)),
    raftPort: own.port,
    raftListen: raftAddresses(reader, values, own, members, isGuarded(security)),
    enableReconfiguration: server.enable_reconfiguration,
    forceRecovery: server.force_recovery,
    compatibility: server.compatibility,
    ...readZooKeeperSettings(reader, clientPassword !== undefined),
    ...readModes(reader),
    ...readArchiveSettings(reader),
    ...placeFolders(
      reader.root,
      server.log_storage_path,
      server.snapshot_storage_path,
      namesFolders ? undefined : top.path,
    ),
    forceSync: coordination.force_sync,
    listen,
    tcpPort: server.tcp_port,
    tcpPortSecure: server.tcp_port_secure,
    maxConnections: top.max_connections,
    listenBacklog: top.listen_backlog,
    tcpNoDelay: server.tcp_nodelay,
    ...security,
    minSessionTimeoutMs: coordination.min_session_timeout_ms,
    maxSessionTimeoutMs: coordination.session_timeout_ms,
    operationTimeoutMs: coordination.operation_timeout_ms,
    deadSessionCheckPeriodMs: coordination.dead_session_check_period_ms,
    startupTimeoutMs: coordination.startup_timeout,
    shutdownTimeoutMs: coordination.shutdown_timeout,
    slowRequestMs: coordination.log_slow_total_threshold_ms,
    ttlGcPeriodMs: coordination.ttl_gc_period_ms,
    ttlGcBatchSize: coordination.ttl_gc_batch_size,
    containerGcPeriodMs: coordination.container_gc_period_ms,
    containerGcBatchSize: coordination.container_gc_batch_size,
    quorumReads: coordination.quorum_reads,
    autoForwarding: coordination.auto_forwarding,
    useXid64: coordination.use_xid_64,
    digestEnabled: server.digest_enabled,
    checkNodeAclOnRemove: coordination.check_node_acl_on_remove,
    clearsAcls: server.cleanup_old_and_ignore_new_acl,
    maxRequestBytes: coordination.max_request_size,
    maxQueuedRequests: coordination.max_request_queue_size,
    maxQueuedRequestBytes: coordination.max_request_queue_bytes_size,
    maxQueuedResponseBytes: coordination.max_response_queue_bytes_size,
    maxBatchRequests: coordination.max_requests_batch_size || undefined,
    maxBatchBytes: coordination.max_requests_batch_bytes_size || undefined,
    softMemoryLimitBytes: softMemoryLimit(server),
    superDigest: server.superdigest,
    authentication: readAuthentication(reader),
    clientPassword,
    // Clients that see multi_read put filtered lists into it without asking.
    featureFlags: { ...features, filtered_list: features.filtered_list || features.multi_read },
    fourLetterAllowList: server.four_letter_word_allow_list,
    availabilityZone: availabilityZone(reader, values.placement),
    ...readHttpSettings(reader, values, listen),
    logger: loggerConfig(values),
    reloadIntervalMs: top.config_reload_interval_ms,
    described: describe(values),
  };
}

function softMemoryLimit(server: Values["server"]): number {
  const available = availableMemoryBytes();
  return (
    server.max_memory_usage_soft_limit || Math.floor(available * server.max_memory_usage_soft_limit_ratio) || Infinity
  );
}

function availabilityZone(reader: SettingsReader, placement: Values["placement"]): string | undefined {
  const { availability_zone: zone, availability_zone_from_file: file } = placement;
  if (zone !== undefined || file === undefined) return zone;
  try {
    return readTextFile(file).trim() || undefined;
  } catch (error) {
    reader.warn("placement.availability_zone_from_file", `gives no zone: ${(error as Error).message}`);
    return undefined;
  }
}

function loggerConfig({ logger, coordination }: Values): LoggerConfig {
  return {
    level: logger.level,
    raftLevel: logLevel(coordination.raft_logs_level),
    consoleLevel: logger.console_log_level,
    console: logger.console,
    json: logger["formatting.type"],
    file: logger.log,
    errorFile: logger.errorlog,
    rotateAtBytes: logger.size === Infinity ? undefined : logger.size,
    rotatedFilesToKeep: logger.count,
    compress: logger.compress,
  };
}

function describe({ server, coordination }: Values): KeeperConfig["described"] {
  const pick = (...names: (keyof Values["server"])[]): [string, unknown][] => names.map((name) => [name, server[name]]);
  const snapshotDistance = coordination.snapshot_distance || AUTOMATIC_SNAPSHOT_DISTANCE;
  return [
    ...pick("server_id", "enable_ipv6", "tcp_port", "tcp_port_secure"),
    ["four_letter_word_allow_list", server.four_letter_word_allow_list ?? DEFAULT_ALLOW_LIST],
    ...Object.entries({ ...coordination, snapshot_distance: snapshotDistance }),
    ...pick("log_storage_path", "snapshot_storage_path"),
  ].flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)] as const]));
}
