import { Counter, Gauge, type Metric, type Registry } from "prom-client";
import type { Readings } from "../../../../../fourletter/index.js";

export type Labels = Readonly<Record<string, string>>;

export interface Sample {
  readonly metricName: string;
  readonly labels: Labels;
  readonly value: number;
}

export function registerReadings(
  registry: Registry,
  kind: "gauge" | "counter",
  prefix: string,
  readings: Readings,
): void {
  for (const [name, [value, help]] of Object.entries(readings)) {
    const options = { name: prefix + name, help, registers: [registry] };
    if (kind === "gauge") new Gauge(options).set(Number(value));
    else new Counter(options).inc(Number(value));
  }
}

/** prom-client's Histogram and Summary can only be fed one value at a time. A registry takes anything with a `get`. */
export function registerSamples(
  registry: Registry,
  type: "histogram" | "summary",
  name: string,
  help: string,
  values: readonly Sample[],
): void {
  registry.registerMetric({ name, get: () => ({ name, help, type, values }) } as unknown as Metric);
}
