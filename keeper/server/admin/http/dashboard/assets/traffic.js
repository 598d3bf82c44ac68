import { Chart } from "./chart.js";
import { byId } from "./dom.js";
import { compact, duration } from "./format.js";

const rateChart = new Chart(byId("rate"), compact);
const latencyChart = new Chart(byId("latency"), duration);
let previous;

const sum = (counts) => counts.reduce((total, count) => total + count, 0);

/** Takes the values of a bucket to be evenly spread, as Prometheus does. */
function percentile99(counts, boundsMs) {
  let remaining = sum(counts) * 0.99;
  if (remaining === 0) return undefined;
  for (const [bucket, upperMs] of boundsMs.entries()) {
    const lowerMs = boundsMs[bucket - 1] ?? 0;
    if (remaining <= counts[bucket]) return lowerMs + ((upperMs - lowerMs) * remaining) / counts[bucket];
    remaining -= counts[bucket];
  }
  return boundsMs.at(-1);
}

/** Takes undefined when the server did not answer. */
export function showTraffic(overview) {
  const [rates, latencies] = [{}, {}];
  // Totals start again from zero when the server does.
  if (overview && previous?.startedAtMs === overview.startedAtMs) {
    for (const kind of ["reads", "writes"]) {
      const counts = overview[kind].map((total, bucket) => total - previous[kind][bucket]);
      rates[kind] = (sum(counts) * 1000) / (overview.uptimeMs - previous.uptimeMs);
      latencies[kind] = percentile99(counts, overview.boundsMs);
    }
  }
  previous = overview;
  rateChart.add(rates);
  latencyChart.add(latencies);
}
