import type { Socket } from "node:net";
import { connect, createServer, type SecureContextOptions, type Server } from "node:tls";

/** In PEM. Whoever holds a certificate that `ca` vouches for is a peer, whatever names it bears. */
export interface PeerCredentials {
  readonly ca: Buffer;
  readonly certificate: Buffer;
  readonly key: Buffer;
}

export interface PeerTls {
  /** For connections that others open. */
  readonly server: PeerCredentials;
  /** For connections that this server opens. */
  readonly client: PeerCredentials;
}

const HANDSHAKE_TIMEOUT_MS = 5000;
const MUTUAL = { ALPNProtocols: ["h2"], rejectUnauthorized: true };

function contextOf({ ca, certificate, key }: PeerCredentials): SecureContextOptions {
  return { ca, cert: certificate, key, minVersion: "TLSv1.2" };
}

/** Node 24 recommends the system's authorities, which peers never use. */
const SYSTEM_CA_ADVICE = /;[^;]*--use-system-ca$/;

/** OpenSSL's own message is a line of codes and source positions. */
function reasonOf(error: Error): string {
  return (error as { reason?: string }).reason ?? error.message.replace(SYSTEM_CA_ADVICE, "");
}

export function secureOutgoing(socket: Socket, credentials: PeerCredentials): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const secured = connect({ socket, ...contextOf(credentials), ...MUTUAL, checkServerIdentity: () => undefined });
    secured.once("secureConnect", () => resolve(secured));
    secured.on("error", (error: Error) => reject(new Error(`TLS failed: ${reasonOf(error)}`)));
  });
}

/** Passes on only the connections whose other end has proved that it is a peer. */
export class TlsGate {
  readonly #server: Server;
  readonly #current: () => PeerCredentials;
  #inUse: PeerCredentials;

  constructor(current: () => PeerCredentials, accept: (socket: Socket) => void, refuse: (reason: string) => void) {
    this.#current = current;
    this.#inUse = current();
    const options = { ...contextOf(this.#inUse), ...MUTUAL, requestCert: true, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    this.#server = createServer(options, accept).on("tlsClientError", (error: NodeJS.ErrnoException, socket) => {
      socket.destroy();
      if (socket.authorizationError) refuse(`its certificate is not trusted (${String(socket.authorizationError)})`);
      // A connection that closes without a word is a probe: a peer's, or a health check's.
      else if (error.code !== "ECONNRESET") refuse(`TLS failed: ${reasonOf(error)}`);
    });
  }

  admit(socket: Socket): void {
    const credentials = this.#current();
    if (credentials !== this.#inUse) this.#server.setSecureContext(contextOf(credentials));
    this.#inUse = credentials;
    this.#server.emit("connection", socket);
  }
}
