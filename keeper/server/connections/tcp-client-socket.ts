import type { Socket } from "node:net";
import { formatAddress } from "../../platform/net/address.js";
import type { Identity } from "../../state/contract.js";
import { x509Identity } from "../../platform/tls/identity.js";
import type { Clients } from "./clients.js";
import type { ClientSocket } from "./socket.js";

const LINGER_MS = 5000;

export class TcpClientSocket implements ClientSocket {
  readonly remote: string;
  readonly identities: readonly Identity[];
  readonly #socket: Socket;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.remote = addressOf(socket);
    const subject = x509Identity(socket);
    const address = { scheme: "ip", id: hostOf(socket) };
    this.identities = subject === undefined ? [address] : [address, { scheme: "x509", id: subject }];
  }

  get unsentBytes(): number {
    return this.#socket.writableLength;
  }

  serve(clients: Clients, firstBytes: Buffer): void {
    const events = clients.accept(this);
    this.#socket
      .on("data", (chunk: Buffer) => events.onData(chunk))
      .on("drain", () => events.onDrain())
      .on("end", () => events.onClose())
      .on("close", () => events.onClose());
    events.onData(firstBytes);
  }

  write(bytes: Buffer): void {
    this.#socket.write(bytes);
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  end(): void {
    linger(this.#socket.end());
  }

  destroy(): void {
    this.#socket.destroy();
  }
}

/** Closing a socket with unread input resets it, which can cost the client our last bytes. So it gets time to go first. */
export function linger(socket: Socket): void {
  if (socket.destroyed) return;
  const deadline = setTimeout(() => socket.destroy(), LINGER_MS);
  socket.resume().once("close", () => clearTimeout(deadline));
}

export function addressOf(socket: Socket): string {
  return formatAddress(hostOf(socket), socket.remotePort ?? 0);
}

/** An IPv4 client of a socket bound to `::` has the same identity as on any other. */
function hostOf(socket: Socket): string {
  return (socket.remoteAddress ?? "unknown").replace(/^::ffff:(?=\d+\.)/, "");
}
