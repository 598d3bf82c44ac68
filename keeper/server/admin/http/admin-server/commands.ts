/** The commands of ZooKeeper's AdminServer that only read. A field for which Keeper has no value is absent. */
import {
  bytesUnder,
  type ConnectionStatus,
  shortHex,
  zookeeper,
  zooKeeperVersion,
} from "../../../../../fourletter/index.js";
import { formatAddress } from "../../../../platform/net/address.js";
import type { HttpSource } from "../source.js";
import { Fields, Items, type Json } from "./json.js";

export type Answer = Readonly<Record<string, Json>>;

export interface AdminCommand {
  readonly alias?: string;
  /** Otherwise a server that is not serving says only that. */
  readonly alwaysAnswers?: true;
  /** It names znodes whatever their ACLs. */
  readonly showsPaths?: true;
  /** `pause` lets other work in. */
  answer(source: HttpSource, pause: () => Promise<void>): Answer | Promise<Answer>;
}

const NONE = -1;
const WATCHES_PER_TURN = 2000;

async function directorySizes(source: HttpSource): Promise<number[]> {
  return Promise.all([bytesUnder(source.snapshotDirectory), bytesUnder(source.logDirectory)]);
}

async function serverStats(source: HttpSource): Promise<Answer> {
  const [state, load, data] = [zookeeper.serverState(source), source.load(), source.data()];
  const [dataBytes, logBytes] = await directorySizes(source);
  return {
    version: zooKeeperVersion(source.version),
    read_only: state === "read-only",
    server_stats: {
      packets_sent: load.sent,
      packets_received: load.received,
      server_state: state,
      outstanding_requests: load.outstanding,
      min_latency: Math.floor(load.latency.minMs),
      avg_latency: zookeeper.toFourPlaces(load.latency.avgMs),
      max_latency: Math.floor(load.latency.maxMs),
      data_dir_size: dataBytes,
      log_dir_size: logBytes,
      last_processed_zxid: data.zxid,
      num_alive_client_connections: load.connections,
      auth_failed_count: source.zookeeper.tallies().authFailures,
      uptime: Math.floor(process.uptime() * 1000),
    },
    node_count: data.znodes,
  };
}

function briefConnection(connection: ConnectionStatus): Answer {
  return {
    remote_socket_address: connection.address,
    interest_ops: Number(connection.reading),
    outstanding_requests: connection.outstanding,
    packets_received: connection.received,
    packets_sent: connection.sent,
  };
}

function fullConnection(connection: ConnectionStatus): Answer {
  const { session, last, latency } = connection;
  return {
    ...briefConnection(connection),
    session_id: session?.id ?? 0,
    last_operation: zookeeper.operationName(connection),
    established: Math.floor(connection.establishedAtMs),
    session_timeout: session?.timeoutMs ?? 0,
    last_cxid: last?.xid ?? NONE,
    last_zxid: last?.zxid ?? NONE,
    last_response_time: Math.floor(last?.answeredAtMs ?? 0),
    last_latency: Math.floor(last?.latencyMs ?? 0),
    min_latency: Math.floor(latency.minMs),
    avg_latency: Math.floor(latency.avgMs),
    max_latency: Math.floor(latency.maxMs),
  };
}

function connectionLists(source: HttpSource, describe: (connection: ConnectionStatus) => Answer): Answer {
  function* listed(secure: boolean): Iterable<Answer> {
    for (const connection of source.connections()) if (connection.secure === secure) yield describe(connection);
  }
  return { connections: new Items(listed(false)), secure_connections: new Items(listed(true)) };
}

async function groupedWatches(
  source: HttpSource,
  pause: () => Promise<void>,
  keyAndValue: (path: string, sessionId: bigint) => [string, Json],
): Promise<Fields> {
  const groups = new Map<string, Json[]>();
  let count = 0;
  for (const { path, sessionId } of source.watches()) {
    const [key, value] = keyAndValue(path, sessionId);
    const group = groups.get(key);
    if (group) group.push(value);
    else groups.set(key, [value]);
    if (++count % WATCHES_PER_TURN === 0) await pause();
  }
  return new Fields(groups);
}

async function ephemerals(source: HttpSource): Promise<Answer> {
  const sessions = await source.sessions();
  function* owners(): Iterable<[string, Json]> {
    for (const { id, ephemerals } of sessions) if (ephemerals.length > 0) yield [String(id), ephemerals];
  }
  return { session_id_to_ephemeral_paths: new Fields(owners()) };
}

function configuration(source: HttpSource): Answer {
  const settings = source.zookeeper.settings();
  return {
    client_port: settings.clientPort ?? NONE,
    data_dir: settings.dataDir,
    data_log_dir: settings.dataLogDir,
    tick_time: settings.tickTime,
    max_client_cnxns: settings.maxClientCnxns,
    min_session_timeout: settings.minSessionTimeout,
    max_session_timeout: settings.maxSessionTimeout,
    server_id: settings.serverId,
    client_port_listen_backlog: settings.clientPortListenBacklog,
  };
}

function leader(source: HttpSource): Answer {
  if (source.role() === "standalone") return { error: "server is not initialized" };
  const { leaderId, members } = source.zookeeper.ensemble();
  const host = members.find(({ id }) => id === leaderId)?.host ?? "";
  return { is_leader: source.role() === "leader", leader_id: leaderId ?? NONE, leader_ip: host };
}

function zabState(source: HttpSource): Answer {
  const [role, { kind }, { zxid }] = [source.role(), source.condition(), source.data()];
  if (role === "standalone" || (kind !== "serving" && kind !== "joined")) return { voting: false, zabstate: "" };
  return {
    myid: source.cluster().id,
    is_leader: role === "leader",
    voting: role !== "observer",
    last_zxid: shortHex(zxid),
    zab_epoch: Math.floor(zxid / 2 ** 32),
    zab_counter: zxid % 2 ** 32,
    zabstate: kind === "serving" ? "broadcast" : "synchronization",
  };
}

function votingView(source: HttpSource): Answer {
  const voters = source.role() === "standalone" ? [] : source.zookeeper.ensemble().members.filter(({ voter }) => voter);
  const entries = voters.map(({ id, host, port, clientAddress }): [string, Json] => [
    String(id),
    {
      server_addresses: [formatAddress(host, port)],
      election_addresses: [],
      client_address: clientAddress ?? "",
      learner_type: "participant",
    },
  ]);
  return { current_config: new Fields(entries) };
}

function observers(source: HttpSource): Answer {
  const { members, peers } = source.cluster();
  const listed = members.filter(({ id, voter }) => !voter && peers.some((peer) => peer.id === id && peer.responding));
  return {
    synced_observers: listed.filter(({ id }) => peers.some((peer) => peer.id === id && peer.synced)).length,
    observers: listed.map(({ id, host, port }) => ({ remote_socket_address: formatAddress(host, port), sid: id })),
  };
}

export const ADMIN_COMMANDS: Readonly<Record<string, AdminCommand>> = {
  configuration: { alias: "conf", answer: configuration },
  connections: { alias: "cons", answer: (source) => connectionLists(source, fullConnection) },
  dirs: {
    answer: (source) => directorySizes(source).then(([data, log]) => ({ datadir_size: data, logdir_size: log })),
  },
  dump: { showsPaths: true, answer: ephemerals },
  environment: { alias: "envi", alwaysAnswers: true, answer: (source) => zookeeper.environmentValues(source.version) },
  is_read_only: { alias: "isro", answer: (source) => ({ read_only: source.condition().kind === "readOnly" }) },
  last_snapshot: {
    alias: "lsnp",
    async answer(source) {
      const { zxid, writtenAtMs } = await source.lastSnapshot();
      const timestamp = writtenAtMs === undefined ? NONE : Math.floor(writtenAtMs / 1000);
      return { zxid: shortHex(zxid ?? NONE).slice("0x".length), timestamp };
    },
  },
  leader: { alias: "lead", answer: leader },
  monitor: { alias: "mntr", answer: async (source) => Object.fromEntries(await zookeeper.monitorValues(source)) },
  observers: { alias: "obsr", answer: observers },
  ruok: { answer: () => ({}) },
  server_stats: { alias: "srvr", answer: serverStats },
  stats: {
    alias: "stat",
    answer: async (source) => ({ ...(await serverStats(source)), ...connectionLists(source, briefConnection) }),
  },
  voting_view: { answer: votingView },
  watch_summary: {
    alias: "wchs",
    answer(source) {
      const { connections, paths, watches } = source.watchCounts();
      return { num_connections: connections, num_paths: paths, num_total_watches: watches };
    },
  },
  watches: {
    alias: "wchc",
    showsPaths: true,
    answer: async (source, pause) => ({
      session_id_to_watched_paths: await groupedWatches(source, pause, (path, id) => [String(id), path]),
    }),
  },
  watches_by_path: {
    alias: "wchp",
    showsPaths: true,
    answer: async (source, pause) => ({
      path_to_session_ids: await groupedWatches(source, pause, (path, id) => [path, id]),
    }),
  },
  zabstate: { alwaysAnswers: true, answer: zabState },
};
