/** The answers of a fixed, small size. */
import { keyValueLines } from "./format.js";
import { bytesUnder, fileDescriptors, hostEnvironment } from "./host.js";
import type { Follower, Latency, Role, StatusSource } from "./source.js";

/** The release of ZooKeeper whose requests are all understood. Clients choose features by it. */
const ZOOKEEPER_PROTOCOL_LEVEL = "3.9.0";

export const ACTIVITY: Record<Role, string> = {
  leader: "leading",
  standalone: "leading",
  follower: "following",
  observer: "observing",
};

export function wholeMs({ minMs, avgMs, maxMs }: Latency): [min: number, avg: number, max: number] {
  return [Math.floor(minMs), Math.floor(avgMs), Math.floor(maxMs)];
}

export function countFollowers(
  members: readonly Follower[],
): Record<"learners" | "followers" | "synced_followers" | "synced_non_voting_followers", number> {
  const responding = members.filter((member) => member.responding);
  const count = (test: (member: Follower) => boolean): number => responding.filter(test).length;
  return {
    learners: responding.length,
    followers: count(({ voter }) => voter),
    synced_followers: count(({ voter, synced }) => voter && synced),
    synced_non_voting_followers: count(({ voter, synced }) => !voter && synced),
  };
}

export async function monitor(source: StatusSource): Promise<string> {
  // All is read before the first await, so that the role belongs to the condition that let the command run.
  const [role, load, data, log] = [source.role(), source.load(), source.data(), source.log()];
  const [min, avg, max] = wholeMs(load.latency);
  const watches = source.watchCounts().watches;
  const { clusterVersion, newestVersion } = source.versions();
  const followers = ACTIVITY[role] === "leading" ? countFollowers(source.followers()) : {};
  const phase = source.condition().kind === "serving" ? "broadcast" : "synchronization";
  const descriptors = await fileDescriptors();
  const values = {
    version: `v${source.version}`,
    avg_latency: avg,
    max_latency: max,
    min_latency: min,
    packets_received: load.received,
    packets_sent: load.sent,
    num_alive_connections: load.connections,
    outstanding_requests: load.outstanding,
    server_state: role,
    znode_count: data.znodes,
    watch_count: watches,
    ephemerals_count: data.ephemerals,
    approximate_data_size: data.dataBytes,
    key_arena_size: 0,
    latest_snapshot_size: log.snapshotBytes,
    open_file_descriptor_count: descriptors.open,
    max_file_descriptor_count: descriptors.limit,
    ...followers,
    peer_state: `${ACTIVITY[role]} - ${phase}`,
    global_sessions: data.sessions,
    highest_sequence: data.highestSequence,
    cluster_version: clusterVersion,
    newest_cluster_version: newestVersion,
    state_digest: data.digest,
    state_digest_index: data.digestIndex,
  };
  return keyValueLines(
    Object.entries(values).map(([key, value]) => [`zk_${key}`, value]),
    "\t",
  );
}

export function versionLine(source: StatusSource): string {
  return `ClickHouse Keeper version: v${source.version}\n`;
}

export function serverSummary(source: StatusSource): string {
  const [load, data] = [source.load(), source.data()];
  const values = {
    "Latency min/avg/max": wholeMs(load.latency).join("/"),
    Received: load.received,
    Sent: load.sent,
    Connections: load.connections,
    Outstanding: load.outstanding,
    Zxid: `0x${data.zxid.toString(16)}`,
    Mode: source.role(),
    "Node count": data.znodes,
  };
  return keyValueLines(Object.entries(values), ": ");
}

export function zooKeeperVersion(version: string): string {
  return `${ZOOKEEPER_PROTOCOL_LEVEL}-keeper-${version}`;
}

export function environment(source: StatusSource): string {
  const values = {
    "clickhouse.keeper.version": `v${source.version}`,
    ...hostEnvironment(),
    "zookeeper.version": zooKeeperVersion(source.version),
  };
  return `Environment:\n${keyValueLines(Object.entries(values), "=")}`;
}

export async function directorySizes(source: StatusSource): Promise<string> {
  const [snapshots, log] = await Promise.all([bytesUnder(source.snapshotDirectory), bytesUnder(source.logDirectory)]);
  return `snapshot_dir_size: ${snapshots}\nlog_dir_size: ${log}\n`;
}

export function watchSummary(source: StatusSource): string {
  const { connections, paths, watches } = source.watchCounts();
  return `${connections} connections watching ${paths} paths\nTotal watches:${watches}\n`;
}

export function logInformation(source: StatusSource): string {
  const log = source.log();
  const values = {
    first_log_idx: log.firstIndex,
    first_log_term: log.firstTerm,
    last_log_idx: log.lastIndex,
    last_log_term: log.lastTerm,
    last_committed_log_idx: log.appliedIndex,
    leader_committed_log_idx: log.leaderCommitIndex,
    target_committed_log_idx: log.commitIndex,
    last_snapshot_idx: log.snapshotIndex,
    latest_logs_cache_entries: log.cachedEntries,
    latest_logs_cache_size: log.cachedBytes,
    // ClickHouse Keeper has a second cache. Here one serves both purposes.
    commit_logs_cache_entries: 0,
    commit_logs_cache_size: 0,
  };
  return keyValueLines(Object.entries(values), "\t");
}

export function featureFlags(source: StatusSource): string {
  return keyValueLines(
    Array.from(source.featureFlags(), ([name, enabled]) => [name, Number(enabled)]),
    "\t",
  );
}

export function profileEvents(source: StatusSource): string {
  const events = Object.entries(source.profileEvents());
  return events.map(([name, [value, help]]) => `${name}\t${Math.floor(Number(value))}\t${help}\n`).join("");
}
