/** The series that ClickHouse Keeper exports, under its names, so that dashboards made for it work. */
import { countFollowers, fileDescriptors, type Readings } from "../../../../../fourletter/index.js";
import type { HttpSource } from "../source.js";

export function currentMetrics(source: HttpSource): Readings {
  const load = source.load();
  return {
    KeeperAliveConnections: [load.connections, "Connections to this server that hold a session."],
    KeeperOutstandingRequests: [load.outstanding, "Requests received and not yet answered."],
    MemoryTracking: [process.memoryUsage.rss(), "Resident memory in bytes."],
  };
}

export async function asynchronousMetrics(source: HttpSource): Promise<Readings> {
  const descriptors = await fileDescriptors();
  const [load, data, log, watches] = [source.load(), source.data(), source.log(), source.watchCounts()];
  const role = source.condition().kind === "serving" ? source.role() : undefined;
  const followers = countFollowers(source.followers());
  return {
    KeeperIsLeader: [role === "leader" || role === "standalone", "1 on a serving leader, also if it is alone."],
    KeeperIsFollower: [role === "follower", "1 on a serving follower."],
    KeeperIsObserver: [role === "observer", "1 on a serving learner."],
    KeeperIsStandalone: [role === "standalone", "1 on the serving member of a cluster of one."],
    KeeperIsExceedingMemorySoftLimitHit: [source.overMemoryLimit(), "1 while growing writes are refused."],
    KeeperZnodeCount: [data.znodes, "Znodes in the tree."],
    KeeperEphemeralsCount: [data.ephemerals, "Ephemeral znodes in the tree."],
    KeeperApproximateDataSize: [data.dataBytes, "Bytes of names and values in the tree."],
    KeeperZxid: [data.zxid, "The last zxid applied."],
    KeeperWatchCount: [watches.watches, "Watches held by this server."],
    KeeperSessionWithWatches: [watches.connections, "Connections to this server that hold watches."],
    KeeperPathsWatched: [watches.paths, "Paths watched on this server."],
    KeeperFollowers: [followers.followers, "Voters that answer this leader."],
    KeeperSyncedFollowers: [followers.synced_followers, "Voters that answer this leader and have caught up."],
    KeeperLastLogIdx: [log.lastIndex, "Index of the last entry in the log."],
    KeeperLastLogTerm: [log.lastTerm, "Term of the last entry in the log."],
    KeeperLastCommittedLogIdx: [log.appliedIndex, "Index of the last entry applied."],
    KeeperTargetCommitLogIdx: [log.commitIndex, "Index up to which entries may be applied."],
    KeeperLastSnapshotIdx: [log.snapshotIndex, "Index of the newest snapshot."],
    KeeperLatestSnapshotSize: [log.snapshotBytes, "Bytes in the newest snapshot."],
    KeeperLatestLogsCacheEntries: [log.cachedEntries, "Log entries held in memory."],
    KeeperLatestLogsCacheSize: [log.cachedBytes, "Bytes of log entries held in memory."],
    KeeperMinLatency: [load.latency.minMs, "Milliseconds of the quickest request since start or srst."],
    KeeperAvgLatency: [load.latency.avgMs, "Mean milliseconds of a request since start or srst."],
    KeeperMaxLatency: [load.latency.maxMs, "Milliseconds of the slowest request since start or srst."],
    KeeperPacketsReceived: [load.received, "Packets received from clients since start or srst."],
    KeeperPacketsSent: [load.sent, "Packets sent to clients since start or srst."],
    KeeperOpenFileDescriptorCount: [descriptors.open, "Open files and sockets, or -1 if unknown."],
    KeeperMaxFileDescriptorCount: [descriptors.limit, "The limit on open files and sockets, or -1 if unknown."],
    MemoryResident: [process.memoryUsage.rss(), "Resident memory in bytes."],
    Uptime: [process.uptime(), "Seconds since the process started."],
  };
}
