/** The `server.N` lines, of zoo.cfg or of its dynamic file. */
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fault, Properties, readPropertiesFile, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const HOST = String.raw`\[[^\]]+\]|[^:;|\s]+`;
/** `host:quorumPort:electionPort[:role]` */
const ADDRESS = new RegExp(String.raw`^(${HOST}):(\d+)(?::(\d+))?(?::(participant|observer))?$`, "i");
/** `[host:]clientPort` */
const CLIENT_ADDRESS = new RegExp(String.raw`^(?:(${HOST}):)?(\d+)$`);

export interface ServerLine {
  readonly property: Property;
  readonly id: number;
  readonly host: string;
  readonly quorumPort: string;
  readonly electionPort: string | undefined;
  readonly observer: boolean;
  readonly clientHost: string | undefined;
  readonly clientPort: string | undefined;
}

export function readServerLines(zoo: Translation): ServerLine[] {
  const inMain = takeMembership(zoo.properties);
  const dynamic = zoo.properties.take("dynamicConfigFile");
  if (dynamic !== undefined && inMain.length > 0) throw fault(inMain[0], "belongs in the dynamicConfigFile");
  const lines = (dynamic === undefined ? inMain : readDynamicFile(zoo, dynamic)).map((line) => parseLine(zoo, line));
  return lines.sort((a, b) => a.id - b.id);
}

function takeMembership(properties: Properties): Property[] {
  const [weighted] = [...properties.takePrefixed("group."), ...properties.takePrefixed("weight.")];
  if (weighted !== undefined) {
    throw fault(weighted, "asks for quorums by groups or weights, but Keeper's quorum is a majority of the voters");
  }
  const oracle = properties.take("oraclePath");
  if (oracle !== undefined) throw fault(oracle, "asks for an oracle, but Keeper's quorum is a majority of the voters");
  return properties.takePrefixed("server.");
}

function readDynamicFile(zoo: Translation, { value }: Property): Property[] {
  const file = existsSync(value) ? resolve(value) : resolve(dirname(zoo.file), value);
  zoo.files.push(file);
  const properties = new Properties(readPropertiesFile(file), []);
  const lines = takeMembership(properties);
  properties.take("version");
  const [stray] = properties.untaken();
  if (stray !== undefined) throw fault(stray, "belongs in zoo.cfg; a dynamic file holds only server.N lines");
  return lines;
}

function parseLine(zoo: Translation, property: Property): ServerLine {
  const [, id] = /^server\.(\d+)$/.exec(property.key) ?? [];
  if (id === undefined) throw fault(property, "must end in the server's id, as in server.1");
  const [peerPart, clientPart, ...excess] = property.value.replace(/;$/, "").split(/\s*;\s*/);
  const addresses = peerPart.split("|").map((address) => ADDRESS.exec(address.trim()));
  const client = clientPart === undefined ? [] : CLIENT_ADDRESS.exec(clientPart);
  const [first] = addresses;
  if (first === null || addresses.includes(null) || client === null || excess.length > 0) {
    throw fault(property, "must look like host:2888:3888, host:2888:3888:observer or host:2888:3888;2181");
  }
  if (addresses.length > 1) zoo.warn(property, "has several addresses, of which Keeper uses the first");
  const [, host, quorumPort, electionPort] = first;
  const observer = addresses.some((address) => address?.[4]?.toLowerCase() === "observer");
  return {
    property,
    id: Number(id),
    host,
    quorumPort,
    electionPort,
    observer,
    clientHost: client[1],
    clientPort: client[2],
  };
}
