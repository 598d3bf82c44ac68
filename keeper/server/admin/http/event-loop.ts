import type { Timings } from "./metrics.js";

const SAMPLE_PERIOD_MS = 100;

/**
 * Records how late a timer fires. Node's own monitor has no fixed buckets, which Prometheus needs to add up several
 * servers.
 */
export function sampleEventLoopDelay(delays: Timings): () => void {
  let dueMs = performance.now() + SAMPLE_PERIOD_MS;
  const timer = setInterval(() => {
    const nowMs = performance.now();
    delays.record(Math.max(0, nowMs - dueMs));
    dueMs = nowMs + SAMPLE_PERIOD_MS;
  }, SAMPLE_PERIOD_MS).unref();
  return () => clearInterval(timer);
}
