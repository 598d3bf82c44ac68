import type { Registry } from "prom-client";
import { BUCKET_BOUNDS_MS, type Metrics, type Timings } from "../metrics.js";
import { type Labels, registerSamples, type Sample } from "./readings.js";

const BOUND_LABELS = [...BUCKET_BOUNDS_MS.map((boundMs) => String(boundMs / 1000)), "+Inf"];

function samplesOf(name: string, timings: Timings, labels: Labels): Sample[] {
  let atMost = 0;
  return [
    ...BOUND_LABELS.map((le, bucket) => {
      atMost += timings.counts[bucket];
      return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: atMost };
    }),
    { metricName: `${name}_sum`, labels, value: timings.sumMs / 1000 },
    { metricName: `${name}_count`, labels, value: atMost },
  ];
}

export function registerHistograms(registry: Registry, metrics: Metrics): void {
  const register = (name: string, help: string, ...series: [Timings, Labels?][]): void => {
    const values = series.flatMap(([timings, labels = {}]) => samplesOf(name, timings, labels));
    registerSamples(registry, "histogram", name, help, values);
  };
  register(
    "keeper_request_duration_seconds",
    "From the arrival of a request to its reply.",
    [metrics.reads, { kind: "read" }],
    [metrics.writes, { kind: "write" }],
  );
  register("keeper_commit_duration_seconds", "From a leader's append to its commit.", [metrics.commits]);
  register("keeper_fsync_duration_seconds", "One write to the log, with its sync.", [metrics.syncs]);
  register("keeper_election_duration_seconds", "From losing a leader to knowing the next.", [metrics.elections]);
  register("keeper_snapshot_duration_seconds", "Writing one snapshot.", [metrics.snapshots]);
  register("keeper_event_loop_delay_seconds", "How late a timer fired.", [metrics.eventLoopDelays]);
}
