/** The AdminServer and the Prometheus provider. */
import { fault } from "./properties.js";
import type { Translation } from "./translation.js";

const ADMIN_SERVER = "keeper_server.admin_server";
const PROMETHEUS_PROVIDER = "org.apache.zookeeper.metrics.prometheus.PrometheusMetricsProvider";
/** These serve nothing over HTTP. */
const BUILT_IN_PROVIDER = /^org\.apache\.zookeeper\.metrics\.impl\.(Default|Null)MetricsProvider$/;
const ALL_ADDRESSES = "0.0.0.0";

export function translateMonitoring(zoo: Translation): void {
  translateAdminServer(zoo);
  translateMetricsProvider(zoo);
}

function translateAdminServer(zoo: Translation): void {
  // Without the server none of its keys guards anything.
  if (zoo.flag("admin.enableServer") === false) return void zoo.properties.takePrefixed("admin.");
  if (zoo.flag("admin.forceHttps")) {
    const advice = "set admin.enableServer=false, or remove this key to serve it over plain HTTP";
    throw fault(zoo.properties.take("admin.forceHttps")!, `is on, but Keeper's AdminServer has no TLS; ${advice}`);
  }
  if (zoo.flag("admin.portUnification")) {
    zoo.warn(zoo.properties.take("admin.portUnification")!, "is on, but Keeper's AdminServer takes plain HTTP only");
  }
  // It concerns HTTPS alone, and plain HTTP is open beside that.
  zoo.flag("admin.needClientAuth");
  zoo.set(`${ADMIN_SERVER}.port`, zoo.integer("admin.serverPort", 0, 65535) ?? 8080, "admin.serverPort");
  if (!zoo.copy("admin.serverAddress", `${ADMIN_SERVER}.listen_host`)) {
    zoo.set(`${ADMIN_SERVER}.listen_host`, ALL_ADDRESSES);
  }
  zoo.copy("admin.commandURL", `${ADMIN_SERVER}.command_url`);
}

function translateMetricsProvider(zoo: Translation): void {
  const provider = zoo.properties.take("metricsProvider.className");
  if (provider?.value !== PROMETHEUS_PROVIDER) {
    if (provider?.value && !BUILT_IN_PROVIDER.test(provider.value)) {
      zoo.warn(provider, "names a Java class that Keeper cannot run, so it reports no metrics");
    }
    return;
  }
  zoo.set("prometheus.port", zoo.integer("metricsProvider.httpPort", 0, 65535) ?? 7000, "metricsProvider.httpPort");
  if (!zoo.copy("metricsProvider.httpHost", "prometheus.listen_host")) zoo.set("prometheus.listen_host", ALL_ADDRESSES);
  zoo.set("prometheus.runtime_metrics", zoo.flag("metricsProvider.exportJvmInfo"));
  for (const group of ["metrics", "events", "asynchronous_metrics"]) zoo.set(`prometheus.${group}`, false);
}
