import { type AddressInfo, type Server, type Socket, createServer } from "node:net";
import { Readable, pipeline } from "node:stream";
import { type Server as TlsServer, type TlsOptions, createServer as createTlsServer } from "node:tls";
import { type Command, type Commands, fileDescriptors } from "../../../fourletter/index.js";
import type { Logger } from "../../../raft/ports.js";
import { detectTls, tlsReasonOf } from "../../../raft/transport/index.js";
import { servesHttp } from "../../config/http-types.js";
import type { KeeperConfig } from "../../config/types.js";
import { formatAddress } from "../../platform/net/address.js";
import { type Port, listenOnAll } from "../../platform/net/listen.js";
import type { Allowances } from "../budgets/allowances.js";
import { PROBE_CONNECTIONS, descriptorsForClients } from "../budgets/descriptors.js";
import { Slots } from "../budgets/slots.js";
import type { TallyKeeper } from "../sessions/tally.js";
import { HANDSHAKE_TIMEOUT_MS } from "./admission.js";
import type { Clients } from "./clients.js";
import { ConnectionCounts } from "./connection-counts.js";
import { readArgument } from "./command-argument.js";
import { TcpClientSocket, addressOf, hostOf, linger } from "./tcp-client-socket.js";
import { TurnQuota } from "./turn-quota.js";

const COMMAND_BYTES = 4;
/** A command's answer is given up if its reader takes nothing for this long. */
const COMMAND_IDLE_MS = 30_000;
/** Each holds a few pieces of its answer while its reader is slow. Past this, the oldest makes way. */
const MAX_ANSWERS = 256;

export interface PortHost {
  readonly clients: Clients;
  readonly allowances: Allowances;
  readonly metrics: TallyKeeper;
}

/** The plain and the secure client port. A connection's first four bytes say whether it is a command or a client. */
export class ClientPort {
  /** Connections that are being answered a four-letter command, with the time at which they came. */
  readonly commandSockets = new Map<Socket, number>();

  readonly #config: KeeperConfig;
  readonly #host: PortHost;
  readonly #logger: Logger;
  readonly #slots = new Slots<string>();
  readonly #greetings = new TurnQuota();
  readonly #countsByPort = new Map<number | undefined, ConnectionCounts>();
  #openFileLimit = -1;
  #servers: Server[] = [];
  #secureServers: TlsServer[] = [];
  /** Takes the connections to the plain port that begin with TLS. */
  #unified: TlsServer | undefined;

  constructor(config: KeeperConfig, host: PortHost, logger: Logger) {
    this.#config = config;
    this.#host = host;
    this.#logger = logger;
  }

  async listen(commands: Commands): Promise<void> {
    const { tcpPort, tcpPortSecure, tcpPortUnification, secureListen, clientTls, tcpNoDelay } = this.#config;
    this.#openFileLimit = (await fileDescriptors()).limit;
    const { connections, reason } = this.#limit();
    if (connections < this.#config.maxConnections) this.#logger.info(`Staying below max_connections: ${reason}`);
    // Half-open, because `echo mntr | nc` may close its side before the answer is ready.
    const options = { allowHalfOpen: true, noDelay: tcpNoDelay };
    const greet = (socket: Socket): void => this.#greet(socket, commands);
    const secureOptions = { ...clientTls, ...options, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    const createSecure = (): TlsServer =>
      createTlsServer(secureOptions, greet).on("tlsClientError", (error, socket) => {
        const { authorizationError: code } = socket;
        const reason = code ? `its certificate is not trusted (${String(code)})` : tlsReasonOf(error);
        this.#logger.warn(`Refused a TLS connection from ${addressOf(socket)}: ${reason}`);
        socket.destroy();
      });
    if (tcpPort !== undefined) {
      const unified = (this.#unified = tcpPortUnification ? createSecure() : undefined);
      const accept = unified ? (socket: Socket): void => this.#sort(socket, unified, greet) : greet;
      const create = (): Server => this.#counted(createServer(options)).on("connection", accept);
      this.#servers = await this.#open({ setting: "tcp_port", number: tcpPort }, create);
    }
    if (tcpPortSecure !== undefined) {
      const port = { setting: "tcp_port_secure", number: tcpPortSecure };
      this.#secureServers = await this.#open(port, () => this.#counted(createSecure()), secureListen);
    }
  }

  renewCertificates(tls: TlsOptions): void {
    for (const server of this.#secureServers) server.setSecureContext(tls);
    this.#unified?.setSecureContext(tls);
  }

  stopListening(): void {
    for (const server of [...this.#servers, ...this.#secureServers]) server.close();
  }

  /** The lowest of the setting, and of what the descriptors and the memory allow. */
  #limit(): { connections: number; reason: string } {
    const { maxConnections } = this.#config;
    const byFiles = descriptorsForClients(this.#openFileLimit, servesHttp(this.#config));
    const connections = Math.min(maxConnections, byFiles, this.#host.allowances.connections);
    if (connections === maxConnections) return { connections, reason: `max_connections is ${maxConnections}` };
    const cause = connections === byFiles ? `the limit of ${this.#openFileLimit} open files` : "the memory";
    return { connections, reason: `${cause} allows ${connections} connections` };
  }

  async #open<Kind extends Server>(port: Port, create: () => Kind, listen = this.#config.listen): Promise<Kind[]> {
    const servers = await listenOnAll({ ...this.#config, listen }, port, this.#logger, create);
    const addresses = servers.map((server) => formatAddress((server.address() as AddressInfo).address, port.number));
    this.#logger.info(`Listening for clients on ${addresses.join(" and ")} (${port.setting})`);
    return servers;
  }

  #counted<Kind extends Server>(server: Kind): Kind {
    return server.prependListener("connection", (socket: Socket) => {
      // One that was reset before it was accepted has no address.
      if (socket.remoteAddress === undefined || !this.#count(socket)) return void socket.destroy();
      const key = endpointsOf(socket);
      const { connections, reason } = this.#limit();
      const makeWay = (): void => {
        this.#logger.warn(`Closing the connection from ${addressOf(socket)}, which has no session: ${reason}`);
        socket.destroy();
      };
      socket.once("close", this.#slots.arrive(key, makeWay, connections + PROBE_CONNECTIONS));
    });
  }

  /** Returns false if the socket is one too many. */
  #count(socket: Socket): boolean {
    const counts = this.#countsByPort.get(socket.localPort) ?? new ConnectionCounts(this.#config);
    this.#countsByPort.set(socket.localPort, counts);
    const host = hostOf(socket);
    const refusal = counts.refusal(host);
    if (refusal !== undefined) {
      this.#logger.warn(refusal);
      this.#host.metrics.tally?.("connectionsRejected", 1);
      return false;
    }
    counts.add(host, 1);
    socket.once("close", () => counts.add(host, -1));
    return true;
  }

  #serve(socket: Socket, head: Buffer): void {
    const { connections, reason } = this.#limit();
    if (this.#slots.clients >= connections) {
      this.#logger.warn(`Refused a connection from ${addressOf(socket)}: ${reason}`);
      this.#host.metrics.tally?.("connectionsRejected", 1);
      return void socket.destroy();
    }
    this.#slots.settle(endpointsOf(socket));
    new TcpClientSocket(socket, this.#config.x509SuperUser).serve(this.#host.clients, head);
  }

  #sort(socket: Socket, secure: TlsServer, greet: (socket: Socket) => void): void {
    if (socket.destroyed) return;
    const deadline = setTimeout(() => socket.destroy(), HANDSHAKE_TIMEOUT_MS);
    socket.on("error", () => socket.destroy()).once("close", () => clearTimeout(deadline));
    detectTls(socket, (isTls) => {
      clearTimeout(deadline);
      if (isTls) secure.emit("connection", socket);
      else greet(socket);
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
      if (command === undefined) this.#serve(socket, head);
      else if (command.allowed) this.#answer(socket, command.name, run(command, socket, head.subarray(COMMAND_BYTES)));
      else {
        const reason = `the command ${command.name} is not in four_letter_word_allow_list`;
        if (command.refusal === undefined) return refuse(reason);
        this.#logger.warn(`Refused ${addressOf(socket)}: ${reason}`);
        this.#answer(socket, command.name, [command.refusal]);
      }
    };
    // Until it is listened to, what the socket receives waits in its buffer.
    socket.once("readable", () => this.#greetings.run(() => socket.on("data", onData).resume())).once("end", onEnd);
    socket.once("close", () => clearTimeout(deadline));
  }

  #answer(socket: Socket, name: string, pieces: Iterable<string> | AsyncIterable<string>): void {
    if (this.commandSockets.size >= MAX_ANSWERS) {
      const [oldest] = this.commandSockets.keys();
      this.#logger.warn(`Closing the connection from ${addressOf(oldest)}: ${MAX_ANSWERS} commands are being answered`);
      this.commandSockets.delete(oldest);
      oldest.destroy();
    }
    this.commandSockets.set(socket, Date.now());
    socket.setTimeout(COMMAND_IDLE_MS, () => socket.destroy());
    pipeline(Readable.from(pieces), socket, (error) => {
      this.commandSockets.delete(socket);
      if (error) this.#logger.debug(`The answer to ${name} was not delivered: ${error.message}`);
      linger(socket);
    });
  }
}

function run(command: Command, socket: Socket, received: Buffer): AsyncIterable<string> {
  // The argument is listened for at once, since what comes meanwhile would be lost.
  return command.takesArgument ? runWith(command, socket, readArgument(socket, received)) : command.run();
}

async function* runWith(command: Command, socket: Socket, coming: Promise<string | Error>): AsyncIterable<string> {
  const argument = await coming;
  if (typeof argument !== "string") return yield `${command.name} is not executed because ${argument.message}.\n`;
  // Such a command may work for long before it says anything, and has a limit of its own.
  socket.setTimeout(0);
  yield* command.run(argument);
  socket.setTimeout(COMMAND_IDLE_MS);
}

/** The same for a TLS socket as for the plain one under it, which is all that there is until its handshake is done. */
function endpointsOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress} ${socket.localPort}`;
}
