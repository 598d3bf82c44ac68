/** Who this server is, where its files are, and where it listens. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { isWildcard } from "../../../raft/types.js";
import { configError } from "../document/element.js";
import { readTextFile } from "../document/text.js";
import { isLoopback } from "../members.js";
import { readServerLines, type ServerLine } from "./members.js";
import { fault, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const MEMBERS = "keeper_server.raft_configuration";
const OWN_ID = "keeper_server.server_id";

export function translateServer(zoo: Translation): void {
  const dataDir = translateFolders(zoo);
  zoo.set("keeper_server.zookeeper.session_passwords", true);
  const lines = readServerLines(zoo);
  zoo.standalone = (zoo.flag("standaloneEnabled") ?? true) && lines.length <= 1;
  if (!zoo.standalone && lines.length === 0) {
    throw configError(zoo.file, "standaloneEnabled is false, but there is no server.N line");
  }
  const id = translateOwnId(zoo, join(dataDir, "myid"), lines);
  const own = lines.find((line) => line.id === id);
  lines.forEach((line, index) => setMember(zoo, `${MEMBERS}.server[${index}]`, line));
  if (lines.length === 0) setSoleMember(zoo, id);
  // ZooKeeper takes any mix of names.
  zoo.set("keeper_server.hostname_checks_enabled", false);
  translatePeerPort(zoo, own);
  translateClientPorts(zoo, own);
  translateReconfig(zoo);
  const peerType = zoo.properties.take("peerType");
  if (peerType !== undefined && own !== undefined && (peerType.value.toLowerCase() === "observer") !== own.observer) {
    zoo.warn(peerType, `differs from ${own.property.key}, which counts`);
  }
}

function translateFolders(zoo: Translation): string {
  const data = zoo.properties.take("dataDir");
  if (!data?.value) throw configError(data?.origin ?? zoo.file, "dataDir is missing");
  const given = zoo.properties.take("dataLogDir");
  const log = given?.value ? given : data;
  const [dataDir, dataLogDir] = [data, log].map(folderOf);
  zoo.set("keeper_server.zookeeper.data_dir", dataDir, data);
  zoo.set("keeper_server.zookeeper.data_log_dir", dataLogDir, log);
  zoo.set("keeper_server.snapshot_storage_path", join(dataDir, "keeper/snapshots"), data);
  zoo.set("keeper_server.log_storage_path", join(dataLogDir, "keeper/logs"), log);
  return dataDir;
}

/** Java reads the file as Latin-1. If it is UTF-8, ZooKeeper has kept its data under a garbled name. */
function folderOf({ value }: Property): string {
  const garbled = Buffer.from(value).toString("latin1");
  return resolve(existsSync(join(garbled, "version-2")) ? garbled : value);
}

function translateOwnId(zoo: Translation, file: string, lines: readonly ServerLine[]): number | undefined {
  const given = existsSync(file) ? readMyId(file) : zoo.options.defaultId;
  if (given !== undefined) {
    if (!/^\+?\d{1,10}$/.test(given.value)) throw fault(given, "must be this server's id, a whole number from 0");
    zoo.set(OWN_ID, given.value, given);
    return Number(given.value);
  }
  if (zoo.standalone) {
    const id = lines.at(0)?.id ?? 1;
    zoo.set(OWN_ID, id);
    return id;
  }
  if (!zoo.options.lenient) throw configError(file, "is missing; it must hold the N of this server's server.N line");
  zoo.warnings.push(`Add <server_id> to <keeper_server>, since there is no ${file} to take it from`);
  return undefined;
}

function readMyId(file: string): Property {
  return { key: "myid", value: readTextFile(file).trim().split("\n")[0].trim(), origin: `${file}:1` };
}

function setSoleMember(zoo: Translation, id: number | undefined): void {
  zoo.set(`${MEMBERS}.server.id`, id);
  zoo.set(`${MEMBERS}.server.hostname`, "127.0.0.1");
  zoo.set(`${MEMBERS}.server.port`, 0);
}

function setMember(zoo: Translation, path: string, line: ServerLine): void {
  const { property, clientHost = "0.0.0.0", clientPort } = line;
  zoo.set(`${path}.id`, line.id, property);
  zoo.set(`${path}.hostname`, line.host, property);
  zoo.set(`${path}.port`, line.quorumPort, property);
  if (line.observer) zoo.set(`${path}.can_become_leader`, false, property);
  // Curator moves to the addresses that /zookeeper/config lists. A standalone ZooKeeper lists none there.
  if (zoo.standalone || clientPort === undefined || (isWildcard(line.host) && isWildcard(clientHost))) return;
  zoo.set(`${path}.client_address`, `${clientHost}:${clientPort}`, property);
}

function translatePeerPort(zoo: Translation, own: ServerLine | undefined): void {
  const onAll = zoo.flag("quorumListenOnAllIPs") ?? false;
  if (zoo.standalone) return zoo.set("keeper_server.zookeeper.standalone", true);
  if (onAll || own === undefined || isWildcard(own.host)) return;
  zoo.set("interserver_listen_host", isLoopback(own.host) ? asJavaResolves(own.host) : own.host, own.property);
}

function translateClientPorts(zoo: Translation, own: ServerLine | undefined): void {
  const port = zoo.integer("clientPort", 0, 65535);
  if (own?.clientPort !== undefined && port && port !== Number(own.clientPort)) {
    throw fault(own.property, `has the client port ${own.clientPort}, but clientPort is ${port}`);
  }
  // ZooKeeper reads port 0 as "not set".
  zoo.set("keeper_server.tcp_port", port || own?.clientPort, port ? "clientPort" : own?.property);
  zoo.set("keeper_server.tcp_port_secure", zoo.integer("secureClientPort", 0, 65535) || undefined, "secureClientPort");
  const inLine = own?.clientHost === undefined ? undefined : { ...own.property, value: own.clientHost };
  const address = zoo.properties.take("clientPortAddress") ?? inLine;
  if (address !== undefined && !isWildcard(address.value)) {
    return zoo.set("listen_host", asJavaResolves(address.value), address);
  }
  // The site's own host would replace only the first of these, and leave the port open on the second.
  if (["keeper.listen_host", "keeper.listen_host[0]"].some((key) => zoo.properties.peek(key))) return;
  zoo.set("listen_host[0]", "0.0.0.0");
  zoo.set("listen_host[1]", "::");
  zoo.set("listen_try", true);
}

/** Java prefers IPv4, where Node would bind `localhost` to `::1` alone on many machines. */
function asJavaResolves(host: string): string {
  return /^localhost\.?$/i.test(host) ? "127.0.0.1" : host;
}

function translateReconfig(zoo: Translation): void {
  if (!zoo.flag("reconfigEnabled") || zoo.standalone) return;
  zoo.set("keeper_server.enable_reconfiguration", true, "reconfigEnabled");
  zoo.set("keeper_server.zookeeper.guard_reconfig", true);
}
