import type { Readings, Traffic } from "../../../../fourletter/index.js";
import type { Metrics } from "../http/metrics.js";

/** ClickHouse Keeper's counters, for `pfev` and Prometheus. */
export function profileEvents(load: Traffic, appliedIndex: number, metrics: Metrics): Readings {
  const { reads, writes, syncs, snapshots } = metrics;
  const cpu = process.cpuUsage();
  return {
    KeeperPacketsReceived: [load.received, "Packets received from clients."],
    KeeperPacketsSent: [load.sent, "Packets sent to clients."],
    KeeperRequestTotal: [reads.count + writes.count, "Requests answered, without pings."],
    KeeperLatency: [reads.sumMs + writes.sumMs, "Milliseconds that those requests took."],
    KeeperTotalElapsedMicroseconds: [(reads.sumMs + writes.sumMs) * 1000, "Microseconds that those requests took."],
    KeeperCommits: [appliedIndex, "Log entries applied. One entry holds a batch of requests."],
    KeeperCommitsFailed: [metrics.failedCommits, "Writes that this server gave up waiting for."],
    KeeperSnapshotCreations: [snapshots.count, "Snapshots written."],
    KeeperSnapshotCreationsFailed: [metrics.failedSnapshots, "Snapshots that could not be written."],
    FileSync: [syncs.count, "Writes to the log."],
    FileSyncElapsedMicroseconds: [syncs.sumMs * 1000, "Microseconds that those writes took."],
    UserTimeMicroseconds: [cpu.user, "Processor time in user space."],
    SystemTimeMicroseconds: [cpu.system, "Processor time in the kernel."],
  };
}
