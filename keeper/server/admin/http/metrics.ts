/** Timings as the server records them. Loads nothing, so that a server without HTTP pays for none of it. */
import type { Summary, Tallies } from "../../../../fourletter/index.js";
import type { RaftMetrics } from "../../../../raft/ports.js";
import type { Role } from "../../../../raft/types.js";
import type { RequestMetrics } from "../../connections/host.js";
import { RecentDurations } from "./recent-durations.js";

export const BUCKET_BOUNDS_MS: readonly number[] = [
  0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000,
];

export class Timings implements Summary {
  /** One count for each bucket, not cumulative. The last counts the durations above the highest bound. */
  readonly counts = new Float64Array(BUCKET_BOUNDS_MS.length + 1);
  sumMs = 0;
  maxMs = 0;
  #minMs = Infinity;
  #peakMs = 0;
  #recent: RecentDurations | undefined;

  get minMs(): number {
    return Math.min(this.#minMs, this.maxMs);
  }

  get count(): number {
    return this.counts.reduce((sum, count) => sum + count, 0);
  }

  record(durationMs: number, count = 1): void {
    let bucket = 0;
    while (bucket < BUCKET_BOUNDS_MS.length && durationMs > BUCKET_BOUNDS_MS[bucket]) bucket++;
    this.counts[bucket] += count;
    this.sumMs += durationMs * count;
    if (durationMs < this.#minMs) this.#minMs = durationMs;
    if (durationMs > this.maxMs) this.maxMs = durationMs;
    if (durationMs > this.#peakMs) this.#peakMs = durationMs;
    this.#recent?.record(durationMs, count);
  }

  /** The longest duration since the last call. */
  takePeakMs(): number {
    const peakMs = this.#peakMs;
    this.#peakMs = 0;
    return peakMs;
  }

  keepRecent(): void {
    this.#recent ??= new RecentDurations();
  }

  quantiles(shares: readonly number[]): number[] | undefined {
    return this.#recent?.quantiles(shares);
  }
}

export class Metrics implements RaftMetrics, RequestMetrics {
  readonly reads = new Timings();
  readonly writes = new Timings();
  readonly syncs = new Timings();
  readonly commits = new Timings();
  readonly elections = new Timings();
  readonly snapshots = new Timings();
  readonly eventLoopDelays = new Timings();
  failedCommits = 0;
  failedSnapshots = 0;
  observeRequest: RequestMetrics["observeRequest"] = undefined;
  observeReply: RequestMetrics["observeReply"] = undefined;
  readonly tallies: Tallies = {
    handshakes: 0,
    connectionsRejected: 0,
    authFailures: 0,
    sessionsExpired: 0,
    bytesReceived: 0,
    bytesSent: 0,
  };
  tally: RequestMetrics["tally"] = undefined;
  #leadingSinceMs: number | undefined;

  get leadingMs(): number | undefined {
    return this.#leadingSinceMs === undefined ? undefined : performance.now() - this.#leadingSinceMs;
  }

  onRole(role: Role): void {
    this.#leadingSinceMs = role === "leader" ? (this.#leadingSinceMs ?? performance.now()) : undefined;
  }

  /** Starts the quantiles and tallies, which nothing else reports. */
  keepZooKeepersFigures(): void {
    this.tally = (what, amount): void => void (this.tallies[what] += amount);
    const { reads, writes, syncs, commits, elections, snapshots } = this;
    for (const timings of [reads, writes, syncs, commits, elections, snapshots]) timings.keepRecent();
  }

  /** `count` requests that each took this long from arrival to reply. */
  onRequest(kind: "read" | "write", durationMs: number, count = 1): void {
    (kind === "read" ? this.reads : this.writes).record(durationMs, count);
  }

  onSync(durationMs: number): void {
    this.syncs.record(durationMs);
  }

  onCommit(durationMs: number): void {
    this.commits.record(durationMs);
  }

  onElection(durationMs: number): void {
    this.elections.record(durationMs);
  }

  onSnapshot(durationMs: number): void {
    this.snapshots.record(durationMs);
  }

  onSnapshotFailure(): void {
    this.failedSnapshots++;
  }

  onWritesGivenUp(count: number): void {
    this.failedCommits += count;
  }
}
