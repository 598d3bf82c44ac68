import { createServer, type Server, type Socket } from "node:net";
import { pipeline, Readable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { createServer as createTlsServer } from "node:tls";
import type { Commands } from "../../../fourletter/index.js";
import type { Logger } from "../../../raft/ports.js";
import { detectTls } from "../../../raft/transport/index.js";
import type { KeeperConfig } from "../../config/types.js";
import { type ListenAddresses, listenOnAll, type Port } from "../../platform/net/listen.js";
import { serveStandbyHttp, standbyCommands } from "../admin/standby.js";

const RETRY_MS = 10;
const COMMAND_BYTES = 4;
const IDLE_MS = 2000;
const MAX_CONNECTIONS = 256;
/** A takeover that is over by then is spared the work of opening the HTTP ports twice. */
const HTTP_DELAY_MS = 500;
const RAFT_PORT_PATIENCE_MS = 2000;
const ignore = (): void => undefined;
const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/**
 * Holds the client ports until the server proper opens them. The old server has them for as long as its process lives,
 * even while it is paused or has no quorum, and cannot start without them. So whoever holds them knows that it is stopped.
 */
export class Standby {
  /** While false, probes fail, so that a rolling update stops at this host. */
  isHealthy = true;
  readonly #config: KeeperConfig;
  readonly #logger: Logger;
  readonly #commands: Commands;
  #servers: Server[] = [];
  /** Takes the connections to the plain port that begin with TLS. */
  #unified: Server | undefined;
  #httpTimer: NodeJS.Timeout | undefined;
  #http: Promise<{ close(): void } | void> | undefined;

  constructor(config: KeeperConfig, logger: Logger) {
    this.#config = config;
    this.#logger = logger;
    this.#commands = standbyCommands(config);
  }

  /** Returns false, holding nothing, if a port is in use. */
  async tryToTakePorts(): Promise<boolean> {
    const { tcpPort, tcpPortSecure, tcpPortUnification, listen, secureListen = listen, clientTls } = this.#config;
    if (tcpPort === undefined && tcpPortSecure === undefined) {
      throw new Error("A takeover needs a client port, since only that shows whether the old server still runs");
    }
    const greet = (socket: Socket): void => this.#greet(socket);
    const options = { allowHalfOpen: true, handshakeTimeout: IDLE_MS };
    const createSecure = (): Server =>
      createTlsServer({ ...clientTls, ...options }, greet).on("tlsClientError", (_error, socket) => socket.destroy());
    const sort = (socket: Socket): void => {
      const deadline = setTimeout(() => socket.destroy(), IDLE_MS);
      detectTls(socket.on("error", ignore), (isTls) => {
        clearTimeout(deadline);
        if (isTls) (this.#unified ??= createSecure()).emit("connection", socket);
        else greet(socket);
      });
    };
    const createPlain = (): Server => createServer(options, tcpPortUnification ? sort : greet);
    const hasAll =
      (await this.#take(listen, { setting: "tcp_port", number: tcpPort }, createPlain)) &&
      (await this.#take(secureListen, { setting: "tcp_port_secure", number: tcpPortSecure }, createSecure));
    if (!hasAll) {
      this.#closePorts();
      return false;
    }
    await this.#waitForRaftPort();
    this.#httpTimer = setTimeout(() => this.#openHttp(), HTTP_DELAY_MS);
    return true;
  }

  async waitForPorts(): Promise<void> {
    while (!(await this.tryToTakePorts())) await delay(RETRY_MS);
  }

  async closeHttp(): Promise<void> {
    clearTimeout(this.#httpTimer);
    (await this.#http)?.close();
    this.#http = undefined;
  }

  async close(): Promise<void> {
    await this.closeHttp();
    this.#closePorts();
  }

  #closePorts(): void {
    for (const server of this.#servers.splice(0)) server.close();
  }

  #openHttp(): void {
    const warn = (error: Error): void => this.#logger.warn(`No HTTP probe is answered for now: ${error.message}`);
    this.#http = serveStandbyHttp(this.#config, this.#logger).catch(warn);
  }

  /** A process that is ending closes its ports one by one. If this one stays in use, opening it later says so. */
  async #waitForRaftPort(): Promise<void> {
    const { raftListen, raftPort } = this.#config;
    const port = { setting: "the port in raft_configuration", number: raftPort };
    for (let waitedMs = 0; waitedMs < RAFT_PORT_PATIENCE_MS; waitedMs += RETRY_MS) {
      const servers = await this.#bind(raftListen, port, () => createServer((socket) => socket.destroy()));
      if (servers) return servers.forEach((server) => server.close());
      await delay(RETRY_MS);
    }
  }

  async #take(
    listen: ListenAddresses,
    { setting, number }: Omit<Port, "number"> & Partial<Port>,
    create: () => Server,
  ): Promise<boolean> {
    const servers = number === undefined ? [] : await this.#bind(listen, { setting, number }, create);
    for (const server of servers ?? []) server.maxConnections = MAX_CONNECTIONS;
    this.#servers.push(...(servers ?? []));
    return servers !== undefined;
  }

  /** Undefined if the port is in use on any of the addresses, whatever `listen_try` would forgive. */
  async #bind(listen: ListenAddresses, port: Port, create: () => Server): Promise<Server[] | undefined> {
    const codes: unknown[] = [];
    const watched = (): Server => create().once("error", (error: NodeJS.ErrnoException) => codes.push(error.code));
    const { listenBacklog } = this.#config;
    const servers = await listenOnAll({ listen, listenBacklog }, port, SILENT, watched).catch((error: unknown) => {
      if (codes.includes("EADDRINUSE")) return [];
      throw error;
    });
    if (!codes.includes("EADDRINUSE")) return servers;
    for (const server of servers) server.close();
    return undefined;
  }

  /** A client is turned away at once, so that it tries a server that serves. */
  #greet(socket: Socket): void {
    socket.on("error", ignore).setTimeout(IDLE_MS, () => socket.destroy());
    socket.on("readable", () => {
      const head = socket.read(COMMAND_BYTES) as Buffer | null;
      if (head === null) return;
      const command = head.length === COMMAND_BYTES && this.isHealthy ? this.#commands.find(head) : undefined;
      socket.removeAllListeners("readable");
      if (!command?.allowed) return void (command?.refusal ? socket.resume().end(command.refusal) : socket.destroy());
      pipeline(Readable.from(command.run()), socket.resume(), ignore);
    });
  }
}
