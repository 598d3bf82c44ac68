import { type AddressInfo, type Server, type Socket, createServer } from "node:net";
import { Readable, pipeline } from "node:stream";
import { type Server as TlsServer, type TlsOptions, createServer as createTlsServer } from "node:tls";
import { type Command, type Commands, fileDescriptors } from "../../../fourletter/index.js";
import type { Logger } from "../../../raft/ports.js";
import type { KeeperConfig } from "../../config/types.js";
import { formatAddress } from "../../platform/net/address.js";
import { type Port, listenOnAll } from "../../platform/net/listen.js";
import { HANDSHAKE_TIMEOUT_MS } from "./admission.js";
import type { Clients } from "./clients.js";
import { TcpClientSocket, addressOf, linger } from "./tcp-client-socket.js";

const COMMAND_BYTES = 4;
/** A command's answer is given up if its reader takes nothing for this long. */
const COMMAND_IDLE_MS = 30_000;
/** Kept from clients, for the log, snapshots, peers and HTTP. A log that cannot open a file stops the server. */
const RESERVED_DESCRIPTORS = 256;

/** The plain and the secure client port. A connection's first four bytes say whether it is a command or a client. */
export class ClientPort {
  /** Connections that are being answered a four-letter command, with the time at which they came. */
  readonly commandSockets = new Map<Socket, number>();

  readonly #config: KeeperConfig;
  readonly #clients: Clients;
  readonly #logger: Logger;
  readonly #sockets = new Set<Socket>();
  #limit = { connections: Infinity, reason: "" };
  #servers: Server[] = [];
  #secureServers: TlsServer[] = [];

  constructor(config: KeeperConfig, clients: Clients, logger: Logger) {
    this.#config = config;
    this.#clients = clients;
    this.#logger = logger;
  }

  async listen(commands: Commands): Promise<void> {
    const { tcpPort, tcpPortSecure, clientTls, tcpNoDelay } = this.#config;
    await this.#setLimit();
    // Half-open, because `echo mntr | nc` may close its side before the answer is ready.
    const options = { allowHalfOpen: true, noDelay: tcpNoDelay };
    const greet = (socket: Socket): void => this.#greet(socket, commands);
    if (tcpPort !== undefined) {
      const create = (): Server => this.#counted(createServer(options)).on("connection", greet);
      this.#servers = await this.#open({ setting: "tcp_port", number: tcpPort }, create);
    }
    if (tcpPortSecure !== undefined) {
      const secureOptions = { ...clientTls, ...options, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
      const create = (): TlsServer =>
        this.#counted(createTlsServer(secureOptions, greet)).on("tlsClientError", (error, socket) => {
          this.#logger.warn(`Refused a TLS connection from ${addressOf(socket)}: ${error.message.trim()}`);
          socket.destroy();
        });
      this.#secureServers = await this.#open({ setting: "tcp_port_secure", number: tcpPortSecure }, create);
    }
  }

  renewCertificates(tls: TlsOptions): void {
    for (const server of this.#secureServers) server.setSecureContext(tls);
  }

  stopListening(): void {
    for (const server of [...this.#servers, ...this.#secureServers]) server.close();
  }

  async #setLimit(): Promise<void> {
    const { maxConnections } = this.#config;
    const { limit } = await fileDescriptors();
    const room = limit > 0 ? Math.max(limit - RESERVED_DESCRIPTORS, limit >> 2) : Infinity;
    this.#limit = { connections: maxConnections, reason: `max_connections is ${maxConnections}` };
    if (room >= maxConnections) return;
    this.#limit = { connections: room, reason: `the limit of ${limit} open files allows ${room} connections` };
    this.#logger.info(`Staying below max_connections: ${this.#limit.reason}`);
  }

  async #open<Kind extends Server>(port: Port, create: () => Kind): Promise<Kind[]> {
    const servers = await listenOnAll(this.#config, port, this.#logger, create);
    const addresses = servers.map((server) => formatAddress((server.address() as AddressInfo).address, port.number));
    this.#logger.info(`Listening for clients on ${addresses.join(" and ")} (${port.setting})`);
    return servers;
  }

  #counted<Kind extends Server>(server: Kind): Kind {
    return server.prependListener("connection", (socket: Socket) => {
      if (this.#sockets.size < this.#limit.connections) {
        this.#sockets.add(socket);
        socket.once("close", () => this.#sockets.delete(socket));
      } else {
        this.#logger.warn(`Refused a connection from ${addressOf(socket)}: ${this.#limit.reason}`);
        socket.destroy();
      }
    });
  }

  #greet(socket: Socket, commands: Commands): void {
    if (socket.destroyed) return;
    socket.on("error", (error) => this.#logger.debug(`A client's socket failed: ${error.message}`));
    const refuse = (reason: string): void => {
      this.#logger.warn(`Closing the connection from ${addressOf(socket)}: ${reason}`);
      socket.destroy();
    };
    const deadline = setTimeout(
      () => refuse(`it sent no handshake in ${HANDSHAKE_TIMEOUT_MS} ms`),
      HANDSHAKE_TIMEOUT_MS,
    );
    let head: Buffer = Buffer.alloc(0);
    // A bare connect and close is how load balancers probe a port, and deserves no log line.
    const onEnd = (): void => void (head.length === 0 ? socket.destroy() : refuse("its handshake was cut short"));
    const onData = (chunk: Buffer): void => {
      head = Buffer.concat([head, chunk]);
      if (head.length < COMMAND_BYTES) return;
      clearTimeout(deadline);
      socket.off("data", onData).off("end", onEnd);
      const command = commands.find(head);
      if (command === undefined) new TcpClientSocket(socket).serve(this.#clients, head);
      else if (command.allowed) this.#answer(socket, command);
      else refuse(`the command ${command.name} is not in four_letter_word_allow_list`);
    };
    socket.on("data", onData).once("end", onEnd);
    socket.once("close", () => clearTimeout(deadline));
  }

  #answer(socket: Socket, command: Command): void {
    this.commandSockets.set(socket, Date.now());
    socket.setTimeout(COMMAND_IDLE_MS, () => socket.destroy());
    pipeline(Readable.from(command.run()), socket, (error) => {
      this.commandSockets.delete(socket);
      if (error) this.#logger.debug(`The answer to ${command.name} was not delivered: ${error.message}`);
      linger(socket);
    });
  }
}
