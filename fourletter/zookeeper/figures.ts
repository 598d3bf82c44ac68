/** Keeper's figures under ZooKeeper's names. A name for which Keeper measures nothing is absent. */
import { fileDescriptors } from "../host.js";
import { ACTIVITY, countFollowers, zooKeeperVersion } from "../reports.js";
import type { NamespaceQuota, Readings, StatusSource, Summary } from "../source.js";

const PERCENTILES = { p50: 0.5, p95: 0.95, p99: 0.99, p999: 0.999 };

interface NamedSummary {
  readonly name: string;
  readonly help: string;
  readonly summary: Summary;
  /** Whether ZooKeeper gives more quantiles than the median. */
  readonly detailed: boolean;
}

/** ZooKeeper's precision for a mean. */
export function toFourPlaces(value: number): number {
  return Math.round(value * 10_000) / 10_000;
}

/** Agents that store a mean as a float refuse a later value that looks like an integer. */
export function asJavaDouble(value: number): string {
  return Number.isInteger(value) ? value.toFixed(1) : String(value);
}

export function serverState(source: StatusSource): string {
  return source.condition().kind === "readOnly" ? "read-only" : source.role();
}

function leaderGauges(source: StatusSource): Readings {
  const counts = countFollowers(source.followers());
  return {
    learners: [counts.learners, "Other members that answer this leader."],
    // Solr compares it with the followers and observers that it finds.
    followers: [counts.learners, "The same, under the name that it had before ZooKeeper 3.6."],
    synced_followers: [counts.synced_followers, "Voters that answer this leader and have caught up."],
    synced_observers: [counts.synced_non_voting_followers, "Observers that answer this leader and have caught up."],
    leader_uptime: [Math.floor(source.zookeeper.ensemble().leadingMs ?? 0), "Milliseconds that this server has led."],
  };
}

export async function gauges(source: StatusSource): Promise<Readings> {
  // All is read before the first await, so that it belongs to the same moment as the caller's role.
  const [state, load, data] = [serverState(source), source.load(), source.data()];
  const { members } = source.zookeeper.ensemble();
  const { clusterVersion, newestVersion } = source.versions();
  const readings: Readings = {
    avg_latency: [toFourPlaces(load.latency.avgMs), "Mean milliseconds of a request since start or srst."],
    max_latency: [Math.floor(load.latency.maxMs), "Milliseconds of the slowest request since start or srst."],
    min_latency: [Math.floor(load.latency.minMs), "Milliseconds of the quickest request since start or srst."],
    packets_received: [load.received, "Packets received from clients since start or srst."],
    packets_sent: [load.sent, "Packets sent to clients since start or srst."],
    num_alive_connections: [load.connections, "Connections to this server that hold a session."],
    outstanding_requests: [load.outstanding, "Requests received and not yet answered."],
    znode_count: [data.znodes, "Znodes in the tree."],
    watch_count: [source.watchCounts().watches, "Watches held by this server."],
    ephemerals_count: [data.ephemerals, "Ephemeral znodes in the tree."],
    approximate_data_size: [data.dataBytes, "Bytes of names and values in the tree."],
    global_sessions: [data.sessions, "Sessions in the whole cluster."],
    local_sessions: [source.zookeeper.localSessions(), "Sessions that this server holds in read-only mode."],
    uptime: [Math.floor(process.uptime() * 1000), "Milliseconds since the process started."],
    ...(state !== "standalone" && { quorum_size: [members.filter(({ voter }) => voter).length, "Voting members."] }),
    ...(state === "leader" && leaderGauges(source)),
    highest_sequence: [data.highestSequence, "The highest counter for sequential names."],
    cluster_version: [clusterVersion, "The cluster version in use."],
    newest_cluster_version: [newestVersion, "The newest cluster version that this server speaks."],
  };
  const { open, limit } = await fileDescriptors();
  return {
    ...readings,
    open_file_descriptor_count: [open, "Open files and sockets, or -1 if unknown."],
    max_file_descriptor_count: [limit, "The limit on open files and sockets, or -1 if unknown."],
  };
}

export function counters(source: StatusSource): Readings {
  const isLooking = source.zookeeper.ensemble().leaderId === undefined;
  const tallies = source.zookeeper.tallies();
  return {
    connection_request_count: [tallies.handshakes, "Handshakes received."],
    connection_rejected: [tallies.connectionsRejected, "Connections closed for a limit on their number."],
    auth_failed_count: [tallies.authFailures, "Connections closed because their authentication failed."],
    stale_sessions_expired: [tallies.sessionsExpired, "Sessions that this server has expired as leader."],
    bytes_received_count: [tallies.bytesReceived, "Bytes received on connections that hold a session."],
    response_bytes: [tallies.bytesSent, "Bytes of replies and watch events."],
    looking_count: [source.zookeeper.timings().elections.count + Number(isLooking), "Times without a leader."],
    digest_mismatches_count: [source.condition().kind === "diverged", "1 once this server's state has diverged."],
  };
}

export function summaries(source: StatusSource): NamedSummary[] {
  const { reads, writes, commits, syncs, elections, snapshots } = source.zookeeper.timings();
  return [
    { name: "readlatency", summary: reads, detailed: true, help: "Milliseconds from a read to its reply." },
    { name: "updatelatency", summary: writes, detailed: true, help: "Milliseconds from a write to its reply." },
    { name: "quorum_ack_latency", summary: commits, detailed: true, help: "Milliseconds from append to commit." },
    { name: "fsynctime", summary: syncs, detailed: false, help: "Milliseconds of a write to the log." },
    { name: "election_time", summary: elections, detailed: false, help: "Milliseconds without a leader." },
    { name: "snapshottime", summary: snapshots, detailed: false, help: "Milliseconds of writing a snapshot." },
  ];
}

export const quotaGauges: readonly (readonly [name: string, read: (quota: NamespaceQuota) => number, help: string])[] =
  [
    ["quota_count_limit_per_namespace", (quota) => quota.countLimit, "The limit on znodes, or -1."],
    ["quota_bytes_limit_per_namespace", (quota) => quota.bytesLimit, "The limit on bytes of values, or -1."],
    ["quota_count_usage_per_namespace", (quota) => quota.countUsage, "Znodes under a quota."],
    ["quota_bytes_usage_per_namespace", (quota) => quota.bytesUsage, "Bytes of values under a quota."],
    ["quota_exceeded_error_per_namespace", (quota) => quota.exceededErrors, "Writes that a hard limit refused."],
  ];

function summaryValues({ name, summary, detailed }: NamedSummary): [string, number][] {
  const { count, sumMs, minMs, maxMs } = summary;
  const quantiles = detailed ? summary.quantiles(Object.values(PERCENTILES)) : undefined;
  const labels = Object.keys(PERCENTILES);
  return [
    [`avg_${name}`, count === 0 ? 0 : toFourPlaces(sumMs / count)],
    [`min_${name}`, Math.floor(minMs)],
    [`max_${name}`, Math.floor(maxMs)],
    [`cnt_${name}`, count],
    [`sum_${name}`, Math.floor(sumMs)],
    ...(quantiles ?? []).map((ms, at): [string, number] => [`${labels[at]}_${name}`, Math.floor(ms)]),
  ];
}

/** All of `mntr`, without the prefix. */
export async function monitorValues(source: StatusSource): Promise<Map<string, string | number>> {
  const [state, role, { kind }] = [serverState(source), source.role(), source.condition()];
  const values = new Map<string, string | number>([
    ["version", zooKeeperVersion(source.version)],
    ["server_state", state],
  ]);
  if (state !== "standalone" && kind !== "readOnly") {
    values.set("peer_state", `${ACTIVITY[role]} - ${kind === "serving" ? "broadcast" : "synchronization"}`);
  }
  const readings = { ...(await gauges(source)), ...counters(source) };
  for (const [name, [value]] of Object.entries(readings)) values.set(name, Number(value));
  for (const [name, value] of summaries(source).flatMap(summaryValues)) values.set(name, value);
  const { digest, digestIndex } = source.data();
  values.set("state_digest", digest).set("state_digest_index", digestIndex);
  for (const quota of await source.zookeeper.quotas()) {
    // One key with another character makes Telegraf drop the whole answer.
    const prefix = quota.namespace.replace(/\W/g, "_");
    for (const [name, read] of quotaGauges) values.set(`${prefix}_${name}`, read(quota));
  }
  return values;
}
