import type { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { connect, createServer, type SecureContext, type SecureContextOptions, type Server, TLSSocket } from "node:tls";

/** Whoever holds a certificate that an authority in `ca` has signed is a peer, unless the policy checks names. */
export interface PeerTls {
  /** For connections that others open. */
  readonly server: SecureContextOptions;
  /** For connections that this server opens. */
  readonly client: SecureContextOptions;
}

export interface PeerTlsPolicy {
  /** Whether this server calls, and lets others call, without TLS. Both serve to turn TLS on one server at a time. */
  readonly dialsPlain: boolean;
  readonly acceptsPlain: boolean;
  /** Whether the certificate of a server that this one calls, and of one that calls this one, must name its host. */
  readonly checksCallees: boolean;
  readonly checksCallers: boolean;
  /** Whether a name that only a reverse lookup gives counts for the host. By default it does. */
  readonly reverseLookups?: boolean;
}

const MUTUAL = { ALPNProtocols: ["h2"], rejectUnauthorized: true };

/** Node 24 recommends the system's authorities, which peers never use. */
const SYSTEM_CA_ADVICE = /;[^;]*--use-system-ca$/;

/** OpenSSL's own message is a line of codes and source positions. */
export function reasonOf(error: Error): string {
  return (error as { reason?: string }).reason ?? error.message.replace(SYSTEM_CA_ADVICE, "");
}

export function secureOutgoing(socket: Socket, secureContext: SecureContext): TLSSocket {
  return connect({ socket, secureContext, ...MUTUAL, checkServerIdentity: () => undefined });
}

export function certificateOf(socket: Socket): X509Certificate | undefined {
  return socket instanceof TLSSocket ? socket.getPeerX509Certificate() : undefined;
}

/** Passes on only the connections whose other end has proved that it is a peer. Their owner sets the deadline. */
export class TlsGate {
  readonly #server: Server;
  readonly #current: () => SecureContextOptions;
  /** Node does not tell which socket a TLS connection runs over, but both have the same addresses. */
  readonly #sockets = new Map<string, Socket>();
  #inUse: SecureContextOptions;

  constructor(
    current: () => SecureContextOptions,
    accept: (socket: Socket, secured: Socket) => void,
    refuse: (reason: string) => void,
  ) {
    this.#current = current;
    this.#inUse = current();
    this.#server = createServer({ ...this.#inUse, ...MUTUAL, requestCert: true }, (secured) => {
      const socket = this.#sockets.get(addressesOf(secured.on("error", () => secured.destroy())));
      if (socket === undefined) secured.destroy();
      else accept(socket, secured);
    });
    this.#server.on("tlsClientError", (error: NodeJS.ErrnoException, secured) => {
      secured.destroy();
      if (secured.authorizationError) refuse(`its certificate is not trusted (${String(secured.authorizationError)})`);
      // Health checks connect and hang up, which is not worth a warning.
      else if (error.code !== "ECONNRESET") refuse(`TLS failed: ${reasonOf(error)}`);
    });
  }

  admit(socket: Socket): void {
    const options = this.#current();
    if (options !== this.#inUse) this.#server.setSecureContext(options);
    this.#inUse = options;
    const addresses = addressesOf(socket);
    this.#sockets.set(addresses, socket);
    socket.once("close", () => this.#sockets.get(addresses) === socket && this.#sockets.delete(addresses));
    this.#server.emit("connection", socket);
  }
}

function addressesOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
