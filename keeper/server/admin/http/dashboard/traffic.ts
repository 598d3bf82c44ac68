/** The last two minutes of requests, a point a second. The server keeps them, so that a page opens with full charts. */
import { BUCKET_BOUNDS_MS, type Metrics, type Timings } from "../metrics.js";

const PERIOD_MS = 1000;
const POINTS_KEPT = 121;

interface Period {
  readonly perSecond: number;
  /** Undefined if there was no request. */
  readonly p99Ms: number | undefined;
}

export interface TrafficPoint {
  /** Since the process began. */
  readonly atMs: number;
  readonly reads: Period;
  readonly writes: Period;
}

/** Takes the durations in a bucket to be evenly spread, up to the longest that there really was. */
function percentile99(counts: Float64Array, total: number, longestMs: number): number {
  let remaining = total * 0.99;
  let bucket = 0;
  while (remaining > counts[bucket]) remaining -= counts[bucket++];
  const lowerMs = BUCKET_BOUNDS_MS[bucket - 1] ?? 0;
  const upperMs = Math.min(BUCKET_BOUNDS_MS[bucket] ?? Infinity, longestMs);
  return lowerMs + ((upperMs - lowerMs) * remaining) / counts[bucket];
}

/** Returns a function that describes the requests since its last call. */
function periodsOf(timings: Timings): (elapsedMs: number) => Period {
  let before = timings.counts.slice();
  timings.takePeakMs();
  return (elapsedMs) => {
    const counts = timings.counts.map((count, bucket) => count - before[bucket]);
    const total = counts.reduce((sum, count) => sum + count, 0);
    const longestMs = timings.takePeakMs();
    before = timings.counts.slice();
    return {
      perSecond: Math.round((total * 10_000) / elapsedMs) / 10,
      p99Ms: total === 0 ? undefined : Math.floor(percentile99(counts, total, longestMs) * 1000) / 1000,
    };
  };
}

export class Traffic {
  readonly points: TrafficPoint[] = [];
  readonly #timer: NodeJS.Timeout;

  constructor(metrics: Metrics) {
    const [reads, writes] = [periodsOf(metrics.reads), periodsOf(metrics.writes)];
    let lastMs = performance.now();
    this.#timer = setInterval(() => {
      const nowMs = performance.now();
      this.points.push({ atMs: Math.round(nowMs), reads: reads(nowMs - lastMs), writes: writes(nowMs - lastMs) });
      if (this.points.length > POINTS_KEPT) this.points.shift();
      lastMs = nowMs;
    }, PERIOD_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
