/** From a zoo.cfg to the matching Keeper configuration. */
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { toXml, type ConfigTree } from "../cluster/config-file.js";
import { readTextFile } from "../../config/document/text.js";

const DEFAULT_TICK_MS = 3000;
const HOST = String.raw`\[[^\]]+\]|[^:;|\s]+`;
/** `host:quorumPort:electionPort[|more addresses][:role][;[host:]clientPort]` */
const SERVER = new RegExp(
  String.raw`^(${HOST}):(\d+):\d+(?:\|[^;]*?)?(?::(participant|observer))?\s*(?:;\s*(?:(${HOST}):)?(\d+))?$`,
  "i",
);
const WILDCARD = /^(0\.0\.0\.0|\[?[0:]+\]?)$/;

interface Translation {
  readonly xml: string;
  /** What the operator still has to do or know. */
  readonly notes: string[];
}

interface Server {
  readonly id: number;
  readonly entry: ConfigTree;
  readonly clientHost?: string;
  readonly clientPort?: string;
}

/** The properties of a zoo.cfg and its dynamic file. Each is taken out as it is translated. */
class Properties {
  readonly file: string;
  readonly #values = new Map<string, string>();

  constructor(file: string) {
    this.file = file;
    this.#read(file);
    const dynamic = this.take("dynamicConfigFile");
    if (dynamic !== undefined) this.#read(existsSync(dynamic) ? dynamic : resolve(dirname(file), dynamic));
  }

  get keys(): string[] {
    return [...this.#values.keys()];
  }

  take(key: string): string | undefined {
    const value = this.#values.get(key);
    this.#values.delete(key);
    return value || undefined;
  }

  /** ZooKeeper reads -1 as "not set". */
  takeNumber(key: string): number | undefined {
    const value = this.take(key);
    if (value === undefined || value === "-1") return undefined;
    if (!/^\d+$/.test(value)) throw new Error(`${this.file}: ${key} must be a number, not ${JSON.stringify(value)}`);
    return Number(value);
  }

  #read(file: string): void {
    const text = readTextFile(file).replace(/^[ \t]*[#!].*/gm, "");
    for (const line of text.replace(/(?<!\\)\\\n[ \t]*/g, "").split("\n")) {
      const [, key, value] = /^\s*([^\s=:]+)\s*[=:]?(.*)$/.exec(line) ?? [];
      if (key !== undefined) this.#values.set(key, value.trim().replace(/\\(u[\da-fA-F]{4}|.)/g, unescaped));
    }
  }
}

function unescaped(_escape: string, code: string): string {
  return code.length === 1 ? code : String.fromCharCode(parseInt(code.slice(1), 16));
}

export function translateZooCfg(file: string): Translation {
  const properties = new Properties(file);
  const notes: string[] = [];
  const dataDir = properties.take("dataDir");
  if (dataDir === undefined) throw new Error(`${file}: dataDir is missing`);
  const servers = readServers(properties, notes);
  const id = servers.length === 1 ? servers[0].id : readMyId(join(dataDir, "myid"), servers, notes);
  const own = servers.find((server) => server.id === id);
  const clientHost = properties.take("clientPortAddress") ?? own?.clientHost ?? "0.0.0.0";
  const tickMs = properties.takeNumber("tickTime") ?? DEFAULT_TICK_MS;
  const securePort = properties.takeNumber("secureClientPort");
  const securePeers = properties.take("sslQuorum")?.toLowerCase() === "true";
  const hasPrometheus = properties.take("metricsProvider.className")?.includes("Prometheus");
  const snapshots = resolve(dataDir, "keeper/snapshots");
  const config: ConfigTree = {
    ...(WILDCARD.test(clientHost) ? { listen_host: ["0.0.0.0", "::"], listen_try: true } : { listen_host: clientHost }),
    prometheus: hasPrometheus ? { port: properties.takeNumber("metricsProvider.httpPort") ?? 7000 } : undefined,
    keeper_server: {
      server_id: id,
      tcp_port: properties.takeNumber("clientPort") ?? own?.clientPort,
      tcp_port_secure: securePort,
      log_storage_path: resolve(properties.take("dataLogDir") ?? dataDir, "keeper/logs"),
      snapshot_storage_path: snapshots,
      four_letter_word_allow_list: properties.take("4lw.commands.whitelist"),
      coordination_settings: {
        min_session_timeout_ms: properties.takeNumber("minSessionTimeout") ?? 2 * tickMs,
        session_timeout_ms: properties.takeNumber("maxSessionTimeout") ?? 20 * tickMs,
        snapshots_to_keep: properties.takeNumber("autopurge.snapRetainCount") || undefined,
      },
      raft_configuration: { secure: securePeers || undefined, server: servers.map(({ entry }) => entry) },
    },
  };
  notes.push(`Copy the converted snapshot into ${snapshots} on each server before it first starts`);
  if (securePort !== undefined || securePeers) notes.push("Add <openSSL>, with the certificates and keys as PEM files");
  if (properties.keys.length > 0) notes.push(`These settings are not carried over: ${properties.keys.join(", ")}`);
  return { xml: toXml({ clickhouse: config }), notes };
}

function readServers(properties: Properties, notes: string[]): Server[] {
  const keys = properties.keys.filter((key) => key.startsWith("server."));
  if (keys.length === 0) return [{ id: 1, entry: { id: 1, hostname: "127.0.0.1", port: 2888 } }];
  return keys.map((key) => {
    const value = properties.take(key) ?? "";
    const [, hostname, port, role, clientHost, clientPort] = SERVER.exec(value) ?? [];
    if (hostname === undefined || !/^server\.\d+$/.test(key)) {
      throw new Error(`${properties.file}: ${key}=${value} must look like server.1=host:2888:3888`);
    }
    const id = Number(key.slice("server.".length));
    if (WILDCARD.test(hostname))
      notes.push(`Replace the hostname ${hostname} of server ${id} by one that the others reach`);
    const entry = { id, hostname, port, can_become_leader: role?.toLowerCase() === "observer" ? false : undefined };
    return { id, entry, clientHost, clientPort };
  });
}

function readMyId(file: string, servers: Server[], notes: string[]): number | undefined {
  if (!existsSync(file)) {
    notes.push(`Add <server_id> to <keeper_server>, since there is no ${file} to take it from`);
    return undefined;
  }
  const text = readTextFile(file).trim();
  const own = servers.find(({ id }) => /^\d+$/.test(text) && id === Number(text));
  if (own === undefined) throw new Error(`${file} holds ${JSON.stringify(text.slice(0, 40))}, which is no server's id`);
  return own.id;
}
