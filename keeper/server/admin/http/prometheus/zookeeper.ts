/** The series of ZooKeeper's Prometheus provider, so that the alerts and dashboards made for it work. */
import { getHeapStatistics } from "node:v8";
import { Gauge, type Registry } from "prom-client";
import { zookeeper } from "../../../../../fourletter/index.js";
import type { HttpSource } from "../source.js";
import { registerReadings, registerSamples } from "./readings.js";

function registerSummaries(registry: Registry, source: HttpSource): void {
  for (const { name, help, summary, detailed } of zookeeper.summaries(source)) {
    const shares = detailed ? [0.5, 0.9, 0.99] : [0.5];
    const quantiles = (summary.count > 0 ? summary.quantiles(shares) : undefined) ?? [];
    registerSamples(registry, "summary", name, help, [
      ...quantiles.map((value, at) => ({ metricName: name, labels: { quantile: String(shares[at]) }, value })),
      { metricName: `${name}_count`, labels: {}, value: summary.count },
      { metricName: `${name}_sum`, labels: {}, value: summary.sumMs },
    ]);
  }
}

export async function registerZooKeeper(registry: Registry, source: HttpSource): Promise<void> {
  registerReadings(registry, "gauge", "", await zookeeper.gauges(source));
  registerReadings(registry, "counter", "", zookeeper.counters(source));
  registerSummaries(registry, source);
  const quotas = await source.zookeeper.quotas();
  for (const [name, read, help] of quotas.length > 0 ? zookeeper.quotaGauges : []) {
    const gauge = new Gauge({ name, help, labelNames: ["key"], registers: [registry] });
    for (const quota of quotas) gauge.set({ key: quota.namespace }, read(quota));
  }
}

/** What ZooKeeper tells of its process and its JVM, as far as Node has a counterpart. */
export function registerRuntime(registry: Registry): void {
  const [heap, cpu] = [getHeapStatistics(), process.cpuUsage()];
  const ofHeap = (name: string, help: string, bytes: number): void =>
    new Gauge({ name, help, labelNames: ["area"], registers: [registry] }).set({ area: "heap" }, bytes);
  ofHeap("jvm_memory_bytes_used", "Bytes in use on the JavaScript heap. The tree is outside it.", heap.used_heap_size);
  ofHeap("jvm_memory_bytes_max", "The limit of the JavaScript heap.", heap.heap_size_limit);
  registerReadings(registry, "counter", "process_", {
    cpu_seconds_total: [(cpu.user + cpu.system) / 1e6, "Processor time."],
  });
  registerReadings(registry, "gauge", "process_", {
    resident_memory_bytes: [process.memoryUsage.rss(), "Resident memory."],
    start_time_seconds: [performance.timeOrigin / 1000, "When the process started, since 1970."],
  });
}
