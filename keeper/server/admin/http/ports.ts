import http from "node:http";
import https from "node:https";
import type { Socket } from "node:net";
import type { TlsOptions } from "node:tls";
import type { Logger } from "../../../../raft/ports.js";
import type { AdminServerConfig } from "../../../config/http-types.js";
import { type ListenAddresses, listenOnAll, type Port } from "../../../platform/net/listen.js";
import { HTTP_CONNECTIONS } from "../../budgets/descriptors.js";
import { Slots } from "../../budgets/slots.js";
import { type Handler, type Reply, send, textReply, TIMEOUT_MS } from "./reply.js";

/** Each pipelined request makes a reply that waits in memory for a client that may never read. */
const MAX_REQUESTS_PER_CONNECTION = 16;

/** A server's HTTP listeners, which share one limit on connections. */
export class HttpPorts {
  readonly #listenBacklog: number;
  readonly #logger: Logger;
  readonly #servers: http.Server[] = [];
  readonly #slots = new Slots<Socket>();

  constructor(listenBacklog: number, logger: Logger) {
    this.#listenBacklog = listenBacklog;
    this.#logger = logger;
  }

  async open(listen: ListenAddresses, port: Port, handler: Handler, tls?: TlsOptions): Promise<void> {
    const addresses = { listen, listenBacklog: this.#listenBacklog };
    this.#servers.push(...(await listenOnAll(addresses, port, this.#logger, () => this.#create(handler, tls))));
    this.#logger.info(`Serving ${tls ? "HTTPS" : "HTTP"} on port ${port.number} (${port.setting})`);
  }

  /** ZooKeeper's members run on without it too, so an ensemble on one machine may give them all the same port. */
  async openAdminServer({ listen, port }: AdminServerConfig, handler: Handler): Promise<void> {
    await this.open(listen, { setting: "admin_server.port", number: port }, handler).catch((error: Error) =>
      this.#logger.warn(`Going on without the AdminServer. ${error.message}`),
    );
  }

  renewCertificates(tls: TlsOptions): void {
    for (const server of this.#servers) if (server instanceof https.Server) server.setSecureContext(tls);
  }

  close(): void {
    for (const server of this.#servers) server.close().closeAllConnections();
  }

  #create(handler: Handler, tls: TlsOptions | undefined): http.Server {
    const limits = { requestTimeout: TIMEOUT_MS, connectionsCheckingInterval: TIMEOUT_MS / 2 };
    const server = tls
      ? https.createServer({ ...tls, ...limits, handshakeTimeout: TIMEOUT_MS })
      : http.createServer(limits);
    server.timeout = TIMEOUT_MS;
    server.maxRequestsPerSocket = MAX_REQUESTS_PER_CONNECTION;
    server.on("connection", (socket: Socket) => {
      const leave = this.#slots.arrive(socket, () => socket.destroy(), HTTP_CONNECTIONS);
      socket.once("close", leave);
    });
    return server.on("request", (request, response) => {
      const answer = async (): Promise<Reply> => handler(request, response);
      void answer()
        .catch((error: Error) => {
          this.#logger.error(`An HTTP request failed: ${error.stack}`);
          return textReply(500, "The request failed. The server's log says why.");
        })
        .then((reply) => send(response, reply));
    });
  }
}
