/** The main file that ClickHouse Keeper's images bring. Operators and charts mount only drop-ins over it. */
import { configError } from "../document/element.js";
import { escapeXml } from "../print.js";
import type { Variables } from "./variables.js";

export const BITNAMI_KEEPER_VARIABLES = ["CLICKHOUSE_KEEPER_SERVER_ID"];

interface Defaults {
  readonly id: string;
  readonly port: string;
  readonly raftPort: string;
  readonly dataDir: string;
  readonly more?: string;
}

function mainFile({ id, port, raftPort, dataDir, more = "" }: Defaults): string {
  return `<clickhouse>${more}
    <max_connections>4096</max_connections>
    <keeper_server>
      <server_id>${id}</server_id>
      <tcp_port>${escapeXml(port)}</tcp_port>
      <log_storage_path>${escapeXml(dataDir)}/coordination/logs</log_storage_path>
      <snapshot_storage_path>${escapeXml(dataDir)}/coordination/snapshots</snapshot_storage_path>
      <raft_configuration>
        <server><id>${id}</id><hostname>localhost</hostname><port>${escapeXml(raftPort)}</port></server>
      </raft_configuration>
    </keeper_server>
  </clickhouse>`;
}

export function clickHouseMainFile(dataDir: string): string {
  return mainFile({ id: "1", port: "9181", raftPort: "9234", dataDir });
}

export function bitnamiMainFile(variables: Variables, dataDir: string): string {
  // The chart passes the pod's name, which ends in its ordinal.
  const id = /(?:^|-)(\d+)$/.exec(variables.get("CLICKHOUSE_KEEPER_SERVER_ID") ?? "")?.[1];
  if (id === undefined) throw configError("CLICKHOUSE_KEEPER_SERVER_ID", "must be a number, or a name that ends in -N");
  const port = variables.get("CLICKHOUSE_KEEPER_TCP_PORT") ?? "9181";
  const raftPort = variables.get("CLICKHOUSE_KEEPER_RAFT_PORT") ?? "9234";
  // A single server's Raft port is open too. Newcomers that could not reach it would found a cluster of their own.
  const hosts = ["listen_host", "interserver_listen_host"].map((tag) => `<${tag}>0.0.0.0</${tag}><${tag}>::</${tag}>`);
  return mainFile({ id, port, raftPort, dataDir, more: `${hosts.join("")}<listen_try>true</listen_try>` });
}
