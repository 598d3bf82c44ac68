/** The Prometheus, `http_control` and AdminServer ports. Import it only when one is configured. */
import type { Logger } from "../../../../raft/ports.js";
import type { KeeperConfig } from "../../../config/types.js";
import type { ApiServices } from "./api/services.js";
import { dashboardRoutes, type DashboardConfig, ownHosts } from "./dashboard/routes.js";
import { Traffic } from "./dashboard/traffic.js";
import { sampleEventLoopDelay } from "./event-loop.js";
import type { UploadsByTarget } from "../archive/figures.js";
import type { Metrics } from "./metrics.js";
import { HttpPorts } from "./ports.js";
import { readiness } from "./readiness.js";
import { dispatch, type Handler } from "./reply.js";
import type { HttpSource } from "./source.js";

export type HttpConfig = DashboardConfig &
  Pick<KeeperConfig, "listenBacklog" | "httpControl" | "prometheus" | "adminServer">;

interface HttpOptions {
  readonly config: HttpConfig;
  readonly source: HttpSource;
  readonly services: ApiServices;
  readonly metrics: Metrics;
  readonly uploads?: UploadsByTarget;
  readonly logger: Logger;
}

interface HttpService {
  /** Takes up renewed certificates. */
  reload(config: HttpConfig): void;
  close(): void;
}

export async function startHttp({
  config,
  source,
  services,
  metrics,
  uploads,
  logger,
}: HttpOptions): Promise<HttpService> {
  const { prometheus, httpControl, adminServer, listen } = config;
  const ports = new HttpPorts(config.listenBacklog, logger);
  const stopSampling = prometheus && sampleEventLoopDelay(metrics.eventLoopDelays);
  let traffic: Traffic | undefined;

  function reload(changed: HttpConfig): void {
    config = changed;
    if (changed.clientTls) ports.renewCertificates(changed.clientTls);
  }

  function close(): void {
    stopSampling?.();
    traffic?.stop();
    ports.close();
  }

  async function controlHandler({ readinessEndpoint, api }: NonNullable<typeof httpControl>): Promise<Handler> {
    traffic = new Traffic(metrics);
    const routes = new Map(
      await dashboardRoutes({ config: () => config, source, cluster: services.cluster, metrics, traffic }),
    );
    routes.set(readinessEndpoint, () => readiness(source));
    if (api === undefined) return dispatch(routes);
    const { withApi } = await import("./api/handler.js");
    return withApi(dispatch(routes), { api, config: () => config, source, services });
  }

  try {
    if (prometheus) {
      const { scrape } = await import("./prometheus/scrape.js");
      const routes = new Map([[prometheus.endpoint, () => scrape(prometheus, source, metrics, uploads)]]);
      await ports.open(prometheus.listen, { setting: "prometheus.port", number: prometheus.port }, dispatch(routes));
    }
    if (httpControl) {
      const { port, securePort } = httpControl;
      const handler = await controlHandler(httpControl);
      if (port !== undefined) await ports.open(listen, { setting: "http_control.port", number: port }, handler);
      if (securePort !== undefined) {
        await ports.open(
          listen,
          { setting: "http_control.secure_port", number: securePort },
          handler,
          config.clientTls,
        );
      }
    }
    if (adminServer) {
      const module = await import("./admin-server/handler.js");
      const handler = module.adminServer(adminServer.commandUrl, source, () => ownHosts(config, source));
      await ports.openAdminServer(adminServer, handler);
    }
  } catch (error) {
    close();
    throw error;
  }
  return { reload, close };
}
