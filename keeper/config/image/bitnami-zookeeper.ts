/** The zoo.cfg that Bitnami's ZooKeeper image writes from its variables, with the accounts of its JAAS file. */
import { configError } from "../document/element.js";
import type { Property } from "../zookeeper/properties.js";
import { keysOf, type KeyTable, type Variables } from "./variables.js";

const KEYS: KeyTable = {
  ZOO_PORT_NUMBER: ["clientPort", "2181"],
  ZOO_DATA_LOG_DIR: ["dataLogDir"],
  ZOO_TICK_TIME: ["tickTime", "2000"],
  ZOO_INIT_LIMIT: ["initLimit"],
  ZOO_SYNC_LIMIT: ["syncLimit"],
  ZOO_MAX_CNXNS: ["maxCnxns"],
  ZOO_MAX_CLIENT_CNXNS: ["maxClientCnxns"],
  ZOO_MAX_SESSION_TIMEOUT: ["maxSessionTimeout", "40000"],
  ZOO_SNAPCOUNT: ["snapCount"],
  ZOO_PRE_ALLOC_SIZE: ["preAllocSize"],
  ZOO_AUTOPURGE_INTERVAL: ["autopurge.purgeInterval"],
  ZOO_AUTOPURGE_RETAIN_COUNT: ["autopurge.snapRetainCount"],
  ZOO_4LW_COMMANDS_WHITELIST: ["4lw.commands.whitelist", "srvr, mntr"],
  ZOO_PEER_TYPE: ["peerType"],
};
const SWITCHES = {
  ZOO_RECONFIG_ENABLED: "reconfigEnabled",
  ZOO_LISTEN_ALLIPS_ENABLED: "quorumListenOnAllIPs",
  ZOO_ENABLE_ADMIN_SERVER: "admin.enableServer",
};
const ADMIN_SERVER: KeyTable = {
  ZOO_ADMIN_SERVER_ADDRESS: ["admin.serverAddress", "127.0.0.1"],
  ZOO_ADMIN_SERVER_PORT_NUMBER: ["admin.serverPort"],
};
const ANY_KEY = "ZOO_CFG_";
const OPEN_TO_ALL = ["ALLOW_ANONYMOUS_LOGIN", "ALLOW_EMPTY_PASSWORD"];
const PACKAGE = "org.apache.zookeeper";
const PEERS = "keeper.keeper_server.peer_authentication";

/** The official image has none of these, and Bitnami's does not start without one of the first three. */
export const BITNAMI_VARIABLES = [...OPEN_TO_ALL, "ZOO_ENABLE_AUTH", "ZOO_SERVER_ID"];

export function bitnamiKeys(variables: Variables, dataDir: string): Property[] {
  if (!["ZOO_ENABLE_AUTH", ...OPEN_TO_ALL].some((name) => variables.isOn(name))) {
    throw configError("ZOO_ENABLE_AUTH", "is not yes; set it, or ALLOW_ANONYMOUS_LOGIN=yes to run without accounts");
  }
  const when = (name: string, keys: (on: (key: string, value: string) => Property) => Property[]): Property[] =>
    variables.isOn(name) ? keys((key, value) => ({ key, value, origin: name })) : [];
  const switched = ([origin, key]: [string, string]): Property => ({ key, value: `${variables.isOn(origin)}`, origin });
  return [
    { key: "dataDir", value: dataDir, origin: dataDir },
    ...keysOf(KEYS, variables),
    ...Object.entries(SWITCHES).map(switched),
    ...(variables.hasAny(["ZOO_FIPS_MODE"]) ? [switched(["ZOO_FIPS_MODE", "fips-mode"])] : []),
    ...variables.asKey("ZOO_LOG_LEVEL", "keeper.logger.level").map(withKeepersLevel),
    ...serverLines(variables),
    ...when("ZOO_ENABLE_ADMIN_SERVER", () => keysOf(ADMIN_SERVER, variables)),
    ...when("ZOO_ENABLE_PROMETHEUS_METRICS", (on) => [
      on("metricsProvider.className", `${PACKAGE}.metrics.prometheus.PrometheusMetricsProvider`),
      ...variables.asKey("ZOO_PROMETHEUS_METRICS_PORT_NUMBER", "metricsProvider.httpPort"),
    ]),
    ...when("ZOO_TLS_CLIENT_ENABLE", () => [
      ...variables.asKey("ZOO_TLS_PORT_NUMBER", "secureClientPort", "3181"),
      ...variables.asKey("ZOO_TLS_CLIENT_AUTH", "ssl.clientAuth"),
      ...stores(variables, "ZOO_TLS_CLIENT", "ssl"),
    ]),
    ...when("ZOO_TLS_QUORUM_ENABLE", (on) => [
      on("sslQuorum", "true"),
      ...variables.asKey("ZOO_TLS_QUORUM_CLIENT_AUTH", "ssl.quorum.clientAuth"),
      ...stores(variables, "ZOO_TLS_QUORUM", "ssl.quorum"),
    ]),
    ...when("ZOO_ENABLE_AUTH", (on) => [
      on("authProvider.1", `${PACKAGE}.server.auth.SASLAuthenticationProvider`),
      ...accounts(variables, "ZOO_SERVER", "keeper.keeper_server.authentication.sasl.users.user", "name"),
    ]),
    ...when("ZOO_ENABLE_QUORUM_AUTH", (on) => [
      ...["enableSasl", "learnerRequireSasl", "serverRequireSasl"].map((name) => on(`quorum.auth.${name}`, "true")),
      required(variables, "ZOO_QUORUM_LEARNER_USER", `${PEERS}.user`),
      required(variables, "ZOO_QUORUM_LEARNER_PASSWORD", `${PEERS}.password`),
      ...accounts(variables, "ZOO_QUORUM_SERVER", `${PEERS}.account`, "user"),
    ]),
    ...Object.keys(variables.env)
      .filter((name) => name.startsWith(ANY_KEY))
      .flatMap((name) => variables.asKey(name, name.slice(ANY_KEY.length).replaceAll("_", "."))),
  ];
}

function withKeepersLevel(property: Property): Property {
  return { ...property, value: property.value.replace(/^all$/i, "trace").replace(/^off$/i, "none") };
}

/** Entries are `host:2888:3888[:role][::id]`. Without ids they count from 1, and a single one means standalone. */
function serverLines(variables: Variables): Property[] {
  const entries = variables.list("ZOO_SERVERS");
  const clientPort = variables.get("ZOO_PORT_NUMBER") ?? "2181";
  if (entries.length <= 1) return [];
  const lines = entries.map((entry, index) => {
    const [, address = entry, id = index + 1] = /^(.*)::(\d+)$/.exec(entry) ?? [];
    return { key: `server.${id}`, value: `${address};${clientPort}`, origin: "ZOO_SERVERS" };
  });
  if (new Set(lines.map(({ key }) => key)).size < lines.length) throw configError("ZOO_SERVERS", "gives an id twice");
  return lines;
}

function stores(variables: Variables, name: string, key: string): Property[] {
  return Object.entries({ KEYSTORE: "keyStore", TRUSTSTORE: "trustStore" }).flatMap(([kind, store]) => [
    ...variables.asKey(`${name}_${kind}_FILE`, `${key}.${store}.location`),
    ...variables.asKey(`${name}_${kind}_PASSWORD`, `${key}.${store}.password`),
    ...variables.asKey(`${name}_${kind}_TYPE`, `${key}.${store}.type`),
  ]);
}

function required(variables: Variables, name: string, key: string): Property {
  const [property] = variables.asKey(name, key);
  if (property === undefined) throw configError(name, "is not set");
  return property;
}

function accounts(variables: Variables, prefix: string, key: string, userField: string): Property[] {
  const [usersName, passwordsName] = [`${prefix}_USERS`, `${prefix}_PASSWORDS`];
  const [users, passwords] = [variables.list(usersName), variables.list(passwordsName)];
  if (users.length !== passwords.length) throw configError(passwordsName, `must list one for each of ${usersName}`);
  return users.flatMap((user, index) => [
    { key: `${key}[${index}].${userField}`, value: user, origin: usersName },
    { key: `${key}[${index}].password`, value: passwords[index], origin: passwordsName },
  ]);
}
