import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { ConfigTree, ConfigValue } from "./api.js";
import { LOOPBACK } from "./ports.js";

export type { ConfigTree };

export function isTree(value: unknown): value is ConfigTree {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Elements merge, lists replace, and `undefined` removes. */
export function mergeTrees(base: ConfigTree, top: ConfigTree): ConfigTree {
  const merged = Object.entries(top).map(([name, value]) => {
    const under = base[name];
    return [name, isTree(under) && isTree(value) ? mergeTrees(under, value) : value] as const;
  });
  return { ...base, ...Object.fromEntries(merged) };
}

export interface Endpoints {
  readonly id: number;
  readonly dir: string;
  readonly port: number;
  readonly raftPort: number;
}

export function memberEntry({ id, raftPort }: Endpoints): ConfigTree {
  return { id, hostname: LOOPBACK, port: raftPort };
}

/** The configuration of a server that listens on loopback only and keeps everything in its own folder. */
export function localConfig(server: Endpoints, members: readonly ConfigTree[], keeperServer: ConfigTree): ConfigTree {
  return {
    logger: { level: "information", console: true },
    listen_host: LOOPBACK,
    interserver_listen_host: LOOPBACK,
    keeper_server: {
      server_id: server.id,
      tcp_port: server.port,
      log_storage_path: join(server.dir, "log"),
      snapshot_storage_path: join(server.dir, "snapshots"),
      four_letter_word_allow_list: "*",
      ...keeperServer,
      raft_configuration: { server: members },
    },
  };
}

export function toXml(tree: ConfigTree, indent = ""): string {
  const element = (name: string, value: ConfigValue): string => {
    if (value === undefined) return "";
    const content =
      typeof value === "object"
        ? `\n${toXml(value, `${indent}  `)}${indent}`
        : String(value).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
    return `${indent}<${name}>${content}</${name}>\n`;
  };
  return Object.entries(tree)
    .flatMap(([name, values]) => [values].flat().map((value) => element(name, value)))
    .join("");
}

/** Replaces the file in one step, because a running server reloads it whenever it changes. */
export function writeConfigFile(path: string, config: ConfigTree): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.tmp`, toXml({ clickhouse: config }));
  renameSync(`${path}.tmp`, path);
}
