/** The Prometheus and `http_control` ports. Import it only when one is configured. */
import http from "node:http";
import https from "node:https";
import type { Socket } from "node:net";
import type { Logger } from "../../../../raft/ports.js";
import type { KeeperConfig } from "../../../config/types.js";
import { listenOnAll, type Port } from "../../../platform/net/listen.js";
import { HTTP_CONNECTIONS } from "../../budgets/descriptors.js";
import { Slots } from "../../budgets/slots.js";
import { dashboardRoutes, type DashboardConfig } from "./dashboard/routes.js";
import { sampleEventLoopDelay } from "./event-loop.js";
import type { Metrics } from "./metrics.js";
import { readiness } from "./readiness.js";
import { dispatch, send, textReply, type Routes } from "./reply.js";
import type { HttpSource } from "./source.js";

/** Each pipelined request makes a reply that waits in memory for a client that may never read. */
const MAX_REQUESTS_PER_CONNECTION = 16;
const TIMEOUT_MS = 10_000;

export type HttpConfig = DashboardConfig & Pick<KeeperConfig, "listenBacklog" | "httpControl" | "prometheus">;

interface HttpOptions {
  readonly config: HttpConfig;
  readonly source: HttpSource;
  readonly metrics: Metrics;
  readonly logger: Logger;
}

interface HttpService {
  /** Takes up renewed certificates. */
  reload(config: HttpConfig): void;
  close(): void;
}

function createServer(routes: Routes, tls: HttpConfig["clientTls"], logger: Logger): http.Server {
  const limits = { requestTimeout: TIMEOUT_MS, connectionsCheckingInterval: TIMEOUT_MS / 2 };
  const server = tls
    ? https.createServer({ ...tls, ...limits, handshakeTimeout: TIMEOUT_MS })
    : http.createServer(limits);
  server.timeout = TIMEOUT_MS;
  server.maxRequestsPerSocket = MAX_REQUESTS_PER_CONNECTION;
  return server.on("request", (request, response) => {
    void dispatch(routes, request)
      .catch((error: Error) => {
        logger.error(`An HTTP request failed: ${error.stack}`);
        return textReply(500, "The request failed. The server's log says why.");
      })
      .then((reply) => send(response, reply));
  });
}

export async function startHttp({ config, source, metrics, logger }: HttpOptions): Promise<HttpService> {
  const { prometheus, httpControl } = config;
  const servers: http.Server[] = [];
  const stopSampling = prometheus && sampleEventLoopDelay(metrics.eventLoopDelays);
  const slots = new Slots<Socket>();

  function takeSlot(socket: Socket): void {
    const leave = slots.arrive(socket, () => socket.destroy(), HTTP_CONNECTIONS);
    socket.once("close", leave);
  }

  async function open(port: Port, routes: Routes, tls?: HttpConfig["clientTls"]): Promise<void> {
    const create = (): http.Server => createServer(routes, tls, logger).on("connection", takeSlot);
    servers.push(...(await listenOnAll(config, port, logger, create)));
    logger.info(`Serving ${tls ? "HTTPS" : "HTTP"} on port ${port.number} (${port.setting})`);
  }

  function reload(changed: HttpConfig): void {
    config = changed;
    for (const server of servers) {
      if (server instanceof https.Server && changed.clientTls) server.setSecureContext(changed.clientTls);
    }
  }

  function close(): void {
    stopSampling?.();
    for (const server of servers) server.close().closeAllConnections();
  }

  try {
    if (prometheus) {
      const { scrape } = await import("./prometheus/scrape.js");
      const routes = new Map([[prometheus.endpoint, () => scrape(prometheus, source, metrics)]]);
      await open({ setting: "prometheus.port", number: prometheus.port }, routes);
    }
    if (httpControl) {
      const { port, securePort, readinessEndpoint } = httpControl;
      const routes = new Map(await dashboardRoutes(() => config, source, metrics));
      routes.set(readinessEndpoint, () => readiness(source));
      if (port !== undefined) await open({ setting: "http_control.port", number: port }, routes);
      if (securePort !== undefined) {
        await open({ setting: "http_control.secure_port", number: securePort }, routes, config.clientTls);
      }
    }
  } catch (error) {
    close();
    throw error;
  }
  return { reload, close };
}
