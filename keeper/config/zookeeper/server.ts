/** Who this server is, where its files are, and where it listens. */
import { join, resolve } from "node:path";
import { configError } from "../document/element.js";
import { readTextFile } from "../document/text.js";
import { readServerLines, type ServerLine } from "./members.js";
import { fault, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const MEMBERS = "keeper_server.raft_configuration";
const WILDCARD = /^(0\.0\.0\.0|\[?[0:]*::[0:]*\]?|\[?0(:0){7}\]?)$/;

export function translateServer(zoo: Translation): void {
  const dataDir = translateFolders(zoo);
  const lines = readServerLines(zoo);
  zoo.standalone = (zoo.flag("standaloneEnabled") ?? true) && lines.length <= 1;
  const own = zoo.standalone ? lines.at(0) : findOwnLine(zoo, join(dataDir, "myid"), lines);
  zoo.set("keeper_server.server_id", own?.id ?? 1);
  if (zoo.standalone) setSoleMember(zoo, own?.id ?? 1);
  else lines.forEach((line, index) => setMember(zoo, `${MEMBERS}.server[${index}]`, line));
  translateClientPorts(zoo, own);
}

function translateFolders(zoo: Translation): string {
  const data = zoo.properties.take("dataDir");
  if (!data?.value) throw configError(data?.origin ?? zoo.file, "dataDir is missing");
  const given = zoo.properties.take("dataLogDir");
  const log = given?.value ? given : data;
  zoo.set("keeper_server.zookeeper.data_dir", resolve(data.value), data);
  zoo.set("keeper_server.zookeeper.data_log_dir", resolve(log.value), log);
  zoo.set("keeper_server.snapshot_storage_path", resolve(data.value, "keeper/snapshots"), data);
  zoo.set("keeper_server.log_storage_path", resolve(log.value, "keeper/logs"), log);
  return resolve(data.value);
}

function findOwnLine(zoo: Translation, file: string, lines: readonly ServerLine[]): ServerLine {
  const text = readTextFile(file).trim().split("\n")[0].trim();
  zoo.files.push(file);
  const own = lines.find(({ id }) => /^\d+$/.test(text) && id === Number(text));
  if (own === undefined) throw new Error(`${file} holds ${JSON.stringify(text.slice(0, 40))}, which is no server's id`);
  return own;
}

/** A standalone ZooKeeper opens no port for peers, so any port may be in use by another program. */
function setSoleMember(zoo: Translation, id: number): void {
  zoo.set(`${MEMBERS}.server.id`, id);
  zoo.set(`${MEMBERS}.server.hostname`, "127.0.0.1");
  zoo.set(`${MEMBERS}.server.port`, 0);
}

function setMember(zoo: Translation, path: string, { property, id, host, quorumPort, observer }: ServerLine): void {
  zoo.set(`${path}.id`, id, property);
  zoo.set(`${path}.hostname`, host, property);
  zoo.set(`${path}.port`, quorumPort, property);
  if (observer) zoo.set(`${path}.can_become_leader`, false, property);
}

function translateClientPorts(zoo: Translation, own: ServerLine | undefined): void {
  const port = zoo.integer("clientPort", 0, 65535);
  if (own?.clientPort !== undefined && port !== undefined && port !== Number(own.clientPort)) {
    throw fault(own.property, `has the client port ${own.clientPort}, but clientPort is ${port}`);
  }
  zoo.set("keeper_server.tcp_port", port ?? own?.clientPort, port === undefined ? own?.property : "clientPort");
  zoo.set("keeper_server.tcp_port_secure", zoo.integer("secureClientPort", 0, 65535), "secureClientPort");
  const inLine = own?.clientHost === undefined ? undefined : { ...own.property, value: own.clientHost };
  const address: Property | undefined = zoo.properties.take("clientPortAddress") ?? inLine;
  if (address !== undefined && !WILDCARD.test(address.value)) return zoo.set("listen_host", address.value, address);
  zoo.set("listen_host[0]", "0.0.0.0");
  zoo.set("listen_host[1]", "::");
  zoo.set("listen_try", true);
}
