/** The HTTP ports: `http_control`, `prometheus` and `admin_server`. */
import type { ListenAddresses } from "../platform/net/listen.js";
import type { AdminServerConfig, HttpControlConfig, HttpSettings, PrometheusConfig } from "./http-types.js";
import type { SettingsReader } from "./reader.js";
import { SECTIONS, type Values } from "./settings.js";
import * as parse from "./values.js";

const optional = <Value>(parser: parse.Parser<Value>): { parse: parse.Parser<Value>; fallback: Value | undefined } => ({
  parse: parser,
  fallback: undefined,
});

export const HTTP_API = {
  "commands.enabled": { parse: parse.flag, fallback: false },
  "storage.enabled": { parse: parse.flag, fallback: false },
  "storage.session_timeout_ms": { parse: parse.atLeast(1, parse.MAX_INT32), fallback: 30_000 },
};

/** Beside those that ClickHouse Keeper has. */
export const PROMETHEUS_EXTRAS = {
  listen_host: optional(parse.host),
  zookeeper_metrics: optional(parse.flag),
  runtime_metrics: optional(parse.flag),
};

export const ADMIN_SERVER = {
  port: optional(parse.port),
  listen_host: optional(parse.host),
  command_url: { parse: parse.urlPath, fallback: "/commands" },
};
const ADMIN_SERVER_PATH = "keeper_server.admin_server";

/** Java takes `0.0.0.0` for all addresses, those of IPv6 too. */
function addressesOf(host: string | undefined, otherwise: ListenAddresses): ListenAddresses {
  if (host === undefined) return otherwise;
  return host === "0.0.0.0" ? { hosts: [host, "::"], listenTry: true } : { hosts: [host], listenTry: false };
}

function readHttpControl(reader: SettingsReader, values: Values["http"]): HttpControlConfig | undefined {
  const { port, secure_port: securePort, "readiness.endpoint": readinessEndpoint } = values;
  const { path } = SECTIONS.http;
  const {
    "commands.enabled": commands,
    "storage.enabled": storage,
    "storage.session_timeout_ms": sessionTimeoutMs,
  } = reader.section(path, HTTP_API);
  const api = commands || storage ? { commands, storage, sessionTimeoutMs } : undefined;
  if ((port ?? securePort) !== undefined) return { port, securePort, readinessEndpoint, api };
  if (reader.find(path) !== undefined) reader.warn(`${path}.port`, "is not set, nor is secure_port, so HTTP is off");
  return undefined;
}

function readPrometheus(reader: SettingsReader, values: Values, listen: ListenAddresses): PrometheusConfig | undefined {
  const { port, endpoint, metrics, events, asynchronous_metrics: asynchronousMetrics } = values.prometheus;
  const extras = reader.section("prometheus", PROMETHEUS_EXTRAS);
  if (port === undefined) {
    if (reader.find("prometheus") !== undefined) reader.warn("prometheus.port", "is not set, so no metrics are served");
    return undefined;
  }
  const zookeeperMetrics = extras.zookeeper_metrics ?? values.server.compatibility === "zookeeper";
  return {
    listen: addressesOf(extras.listen_host, listen),
    port,
    endpoint,
    metrics,
    events,
    asynchronousMetrics,
    zookeeperMetrics,
    runtimeMetrics: extras.runtime_metrics ?? zookeeperMetrics,
  };
}

function readAdminServer(reader: SettingsReader, listen: ListenAddresses): AdminServerConfig | undefined {
  const { port, listen_host: host, command_url: url } = reader.section(ADMIN_SERVER_PATH, ADMIN_SERVER);
  if (port !== undefined) return { port, listen: addressesOf(host, listen), commandUrl: url.replace(/\/$/, "") };
  if (reader.find(ADMIN_SERVER_PATH)) reader.warn(`${ADMIN_SERVER_PATH}.port`, "is not set, so the AdminServer is off");
  return undefined;
}

/** `listen` is where the client ports are. */
export function readHttpSettings(reader: SettingsReader, values: Values, listen: ListenAddresses): HttpSettings {
  return {
    httpControl: readHttpControl(reader, values.http),
    prometheus: readPrometheus(reader, values, listen),
    adminServer: readAdminServer(reader, listen),
  };
}
