/** The short answers, in ZooKeeper's form. */
import { keyValueLines, shortHex } from "../format.js";
import { bytesUnder, hostEnvironment } from "../host.js";
import { zooKeeperVersion } from "../reports.js";
import type { StatusSource } from "../source.js";
import { asJavaDouble, monitorValues, serverState, toFourPlaces } from "./figures.js";

export const ZOOKEEPER_NOT_SERVING = "This ZooKeeper instance is not currently serving requests";

export function heading(source: StatusSource): string {
  const notice = source.condition().kind === "readOnly" ? "READ-ONLY mode; serving only read-only clients\n" : "";
  return `Zookeeper version: ${zooKeeperVersion(source.version)}\n${notice}`;
}

/** Datadog reads these lines by their position. */
export function serverSummary(source: StatusSource): string {
  const [load, data] = [source.load(), source.data()];
  const { minMs, avgMs, maxMs } = load.latency;
  const values = {
    "Latency min/avg/max": `${Math.floor(minMs)}/${asJavaDouble(toFourPlaces(avgMs))}/${Math.floor(maxMs)}`,
    Received: load.received,
    Sent: load.sent,
    Connections: load.connections,
    Outstanding: load.outstanding,
    Zxid: shortHex(data.zxid),
    Mode: serverState(source),
    "Node count": data.znodes,
  };
  return keyValueLines(Object.entries(values), ": ");
}

export async function monitor(source: StatusSource): Promise<string> {
  const isMean = (name: string): boolean => name.startsWith("avg_") && !name.endsWith("_per_namespace");
  const values = await monitorValues(source);
  return keyValueLines(
    Array.from(values, ([name, value]) => [`zk_${name}`, isMean(name) ? asJavaDouble(Number(value)) : value]),
    "\t",
  );
}

export async function configuration(source: StatusSource): Promise<string> {
  const [settings, role, { text }] = [source.zookeeper.settings(), source.role(), source.zookeeper.ensemble()];
  const ofServer = {
    clientPort: settings.clientPort ?? -1,
    secureClientPort: settings.secureClientPort ?? -1,
    dataDir: settings.dataDir,
    dataDirSize: await bytesUnder(source.snapshotDirectory),
    dataLogDir: settings.dataLogDir,
    dataLogSize: await bytesUnder(source.logDirectory),
    tickTime: settings.tickTime,
    maxClientCnxns: settings.maxClientCnxns,
    minSessionTimeout: settings.minSessionTimeout,
    maxSessionTimeout: settings.maxSessionTimeout,
    clientPortListenBacklog: settings.clientPortListenBacklog,
    serverId: settings.serverId,
  };
  if (role === "standalone") return definedLines(ofServer);
  const ofMember = { quorumPort: settings.quorumPort, peerType: Number(role === "observer") };
  return `${definedLines({ ...ofServer, ...ofMember })}membership: \n${text}`;
}

function definedLines(values: Record<string, string | number | undefined>): string {
  const pairs = Object.entries(values).flatMap(([key, value]) => (value === undefined ? [] : [[key, value] as const]));
  return keyValueLines(pairs, "=");
}

export function environmentValues(version: string): Record<string, string | number> {
  return { "zookeeper.version": zooKeeperVersion(version), ...hostEnvironment() };
}

export function environment(source: StatusSource): string {
  return `Environment:\n${keyValueLines(Object.entries(environmentValues(source.version)), "=")}`;
}

export async function directorySizes(source: StatusSource): Promise<string> {
  const [snapshots, log] = await Promise.all([bytesUnder(source.snapshotDirectory), bytesUnder(source.logDirectory)]);
  return `datadir_size: ${snapshots}\nlogdir_size: ${log}\n`;
}

export function readOnlyStatus(source: StatusSource): string {
  const { kind } = source.condition();
  if (kind === "serving") return "rw";
  return kind === "readOnly" ? "ro" : "null";
}
