import { Gauge, Registry } from "prom-client";
import type { Readings } from "../../../../../fourletter/index.js";
import type { PrometheusConfig } from "../../../../config/http-types.js";
import type { UploadsByTarget } from "../../archive/figures.js";
import type { Metrics } from "../metrics.js";
import type { Reply } from "../reply.js";
import type { HttpSource } from "../source.js";
import { asynchronousMetrics, currentMetrics } from "./clickhouse.js";
import { registerHistograms } from "./histograms.js";
import { registerReadings } from "./readings.js";
import { registerUploads } from "./uploads.js";
import { registerRuntime, registerZooKeeper } from "./zookeeper.js";

function health(source: HttpSource): Readings {
  const [{ kind }, cluster, data] = [source.condition(), source.cluster(), source.data()];
  return {
    serving: [kind === "serving", "1 while this server accepts clients."],
    diverged: [kind === "diverged", "1 once this server has found that its state differs from the others'."],
    recovering: [cluster.recovering, "1 during a force recovery."],
    term: [cluster.term, "The Raft term."],
    cluster_version: [cluster.clusterVersion, "The cluster version in use."],
    newest_cluster_version: [cluster.newestVersion, "The newest cluster version that this server speaks."],
    voters: [cluster.members.filter((member) => member.voter).length, "Voting members, whether up or not."],
    sessions: [data.sessions, "Sessions in the whole cluster."],
    highest_sequence: [data.highestSequence, "The highest counter for sequential names. They end at 2^31."],
  };
}

function registerFollowers(registry: Registry, source: HttpSource): void {
  const gauge = (name: string, help: string): Gauge<"follower"> =>
    new Gauge({ name, help, labelNames: ["follower"], registers: [registry] });
  const lag = gauge("keeper_follower_lag_entries", "Committed entries that a member is not known to hold.");
  const responding = gauge("keeper_follower_responding", "1 while a member answers this leader.");
  for (const peer of source.cluster().peers) {
    lag.set({ follower: peer.id }, peer.lagEntries);
    responding.set({ follower: peer.id }, Number(peer.responding));
  }
}

/** Each scrape has a registry of its own, so that nothing is kept or updated between scrapes. */
export async function scrape(
  config: PrometheusConfig,
  source: HttpSource,
  metrics: Metrics,
  uploads?: UploadsByTarget,
): Promise<Reply> {
  const registry = new Registry();
  if (config.events) registerReadings(registry, "counter", "ClickHouseProfileEvents_", source.profileEvents());
  if (config.metrics) registerReadings(registry, "gauge", "ClickHouseMetrics_", currentMetrics(source));
  if (config.asynchronousMetrics) {
    registerReadings(registry, "gauge", "ClickHouseAsyncMetrics_", await asynchronousMetrics(source));
  }
  if (config.zookeeperMetrics) await registerZooKeeper(registry, source);
  if (config.runtimeMetrics) registerRuntime(registry);
  registerReadings(registry, "gauge", "keeper_", health(source));
  registerFollowers(registry, source);
  registerHistograms(registry, metrics);
  if (uploads?.size) registerUploads(registry, uploads);
  return { status: 200, type: registry.contentType, body: await registry.metrics() };
}
