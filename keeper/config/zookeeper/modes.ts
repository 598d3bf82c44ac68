/** Quotas, read-only mode, limits on connections and the audit log. */
import { dirname, resolve } from "node:path";
import { MAX_INT32 } from "../values.js";
import type { Translation } from "./translation.js";

const DEFAULT_MAX_CLIENT_CNXNS = 60;
const MIN_READ_ONLY_DELAY_MS = 2000;
const DEFAULT_TICK_MS = 3000;
const ALLOW_LIST = "keeper_server.four_letter_word_allow_list";

export function translateModes(zoo: Translation): void {
  zoo.set("keeper_server.enforce_quota", zoo.flag("enforceQuota"), "enforceQuota");
  translateConnectionLimits(zoo);
  translateReadOnlyMode(zoo);
  if (zoo.flag("audit.enable")) zoo.set("keeper_server.audit_log", auditFile(zoo), "audit.enable");
}

function translateConnectionLimits(zoo: Translation): void {
  // ZooKeeper takes any number below 1 for no limit.
  const limit = (key: string, fallback: number): number => Math.max(0, zoo.integer(key, -MAX_INT32) ?? fallback);
  zoo.set("keeper_server.max_connections_per_address", limit("maxClientCnxns", DEFAULT_MAX_CLIENT_CNXNS));
  zoo.set("keeper_server.max_connections_per_port", limit("maxCnxns", 0));
  zoo.set("max_connections", MAX_INT32);
}

function translateReadOnlyMode(zoo: Translation): void {
  const enabled = zoo.properties.takeJava("readonlymode.enabled");
  if (enabled?.value.toLowerCase() !== "true") return;
  zoo.set("keeper_server.read_only_mode", true, enabled);
  const tickMs = zoo.integer("tickTime", 1) ?? DEFAULT_TICK_MS;
  zoo.set("keeper_server.read_only_delay_ms", Math.max(MIN_READ_ONLY_DELAY_MS, tickMs));
  // ZooKeeper needs it for this mode, whose sessions are always local here.
  zoo.properties.take("localSessionsEnabled");
  // That is how a read-only client finds a server that takes writes again.
  zoo.set(ALLOW_LIST, `${zoo.get(ALLOW_LIST)},isro`);
}

/** ZooKeeper's scripts name its log folder in these two ways. Without either, the file lies beside Keeper's snapshots. */
function auditFile(zoo: Translation): string {
  const named = zoo.properties.take("log.dir")?.value || zoo.env.ZOO_LOG_DIR;
  return resolve(named || dirname(zoo.get("keeper_server.snapshot_storage_path") ?? ""), "zookeeper_audit.log");
}
