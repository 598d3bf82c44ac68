import { hex64, type ConnectionStatus } from "../../../../../fourletter/index.js";
import type { Member, RaftStatus } from "../../../../../raft/types.js";
import { formatAddress } from "../../../../platform/net/address.js";
import { BUCKET_BOUNDS_MS, type Metrics } from "../metrics.js";
import type { HttpSource } from "../source.js";

const MAX_SESSIONS_SHOWN = 100;

function describeMember(member: Member, cluster: RaftStatus): object {
  const { id, host, port, voter } = member;
  const peer = cluster.peers.find((candidate) => candidate.id === id);
  const isSelf = id === cluster.id;
  const leads = id === cluster.leaderId;
  // Only the leader knows how far the others are.
  const ownLag = isSelf && cluster.leaderId !== undefined;
  return {
    id,
    address: formatAddress(host, port),
    role: leads ? "leader" : voter ? "follower" : "observer",
    isSelf,
    responding: isSelf || leads || peer?.responding,
    lagEntries: leads ? 0 : ownLag ? Math.max(0, cluster.leaderCommitIndex - cluster.appliedIndex) : peer?.lagEntries,
  };
}

function busiestSessions(connections: Iterable<ConnectionStatus>): object[] {
  return Array.from(connections)
    .flatMap(({ session, ...connection }) => (session ? [{ ...connection, session }] : []))
    .sort((first, second) => second.received - first.received)
    .slice(0, MAX_SESSIONS_SHOWN)
    .map(({ session, address, received, latency, last, establishedAtMs }) => ({
      id: hex64(session.id),
      address,
      timeoutMs: session.timeoutMs,
      ageMs: Date.now() - establishedAtMs,
      received,
      lastOperation: last?.name,
      meanLatencyMs: latency.avgMs,
    }));
}

export function describeServer(source: HttpSource): object {
  const [cluster, data, load] = [source.cluster(), source.data(), source.load()];
  return {
    version: source.version,
    startedAtMs: performance.timeOrigin,
    uptimeMs: performance.now(),
    serverId: cluster.id,
    role: source.role(),
    condition: source.condition(),
    recovering: cluster.recovering,
    overMemoryLimit: source.overMemoryLimit(),
    term: cluster.term,
    appliedIndex: cluster.appliedIndex,
    znodes: data.znodes,
    ephemerals: data.ephemerals,
    dataBytes: data.dataBytes,
    sessionCount: data.sessions,
    watches: source.watchCounts().watches,
    connections: load.connections,
    outstanding: load.outstanding,
    residentBytes: process.memoryUsage.rss(),
  };
}

/** For programs: all that this server knows without asking another. Timings are running totals. */
export function overview(source: HttpSource, metrics: Metrics, showsClients: boolean): object {
  const cluster = source.cluster();
  return {
    ...describeServer(source),
    members: cluster.members.map((member) => describeMember(member, cluster)),
    boundsMs: BUCKET_BOUNDS_MS,
    reads: Array.from(metrics.reads.counts),
    writes: Array.from(metrics.writes.counts),
    sessions: showsClients ? busiestSessions(source.connections()) : undefined,
  };
}
