import type { Socket } from "node:net";
import { formatAddress } from "../../platform/net/address.js";
import type { Identity } from "../../state/contract.js";
import { x509Identity } from "../../platform/tls/identity.js";
import type { Clients } from "./clients.js";
import { TurnQuota } from "./turn-quota.js";
import type { ClientSocket, SocketEvents } from "./socket.js";

const LINGER_MS = 5000;
/** Node tells only when a whole write has gone out, so a large one goes in pieces to tell a slow reader from none. */
const PIECE_BYTES = 256 * 1024;
/** A client that reads as fast as the server writes would otherwise keep the thread for the whole of a reply. */
const TURN_BYTES = 4 * PIECE_BYTES;

const closes = new TurnQuota();

export class TcpClientSocket implements ClientSocket {
  readonly remote: string;
  readonly identities: readonly Identity[];
  readonly #socket: Socket;
  #events: SocketEvents | undefined;
  /** A write that is going out in pieces, and those behind it. Each takes its memory until its last piece has gone. */
  readonly #backlog: Buffer[] = [];
  #backlogBytes = 0;
  #ending = false;
  #closing = false;

  constructor(socket: Socket, x509SuperUser?: string) {
    this.#socket = socket;
    this.remote = addressOf(socket);
    const subject = x509Identity(socket);
    const address = { scheme: "ip", id: hostOf(socket) };
    const identities = subject === undefined ? [address] : [address, { scheme: "x509", id: subject }];
    if (subject !== undefined && subject === x509SuperUser) identities.push({ scheme: "super", id: "" });
    this.identities = identities;
  }

  get secure(): boolean {
    return "encrypted" in this.#socket;
  }

  get unsentBytes(): number {
    return this.#backlogBytes > 0 ? this.#backlogBytes : this.#socket.writableLength;
  }

  serve(clients: Clients, firstBytes: Buffer): void {
    const events = (this.#events = clients.accept(this));
    const onClose = (): void => closes.run(() => events.onClose());
    this.#socket
      .on("data", (chunk: Buffer) => events.onData(chunk))
      .on("drain", () => this.#backlog.length === 0 && events.onDrain())
      .on("end", onClose)
      .on("close", onClose);
    events.onData(firstBytes);
  }

  write(bytes: Buffer): void {
    if (this.#backlog.length === 0 && bytes.length <= PIECE_BYTES) return void this.#socket.write(bytes);
    this.#backlogBytes += bytes.length;
    if (this.#backlog.push(bytes) === 1) this.#writePiece(0);
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  end(): void {
    this.#ending = true;
    if (this.#backlog.length === 0) this.#socket.end();
    linger(this.#socket);
  }

  destroy(): void {
    this.#backlog.length = this.#backlogBytes = 0;
    this.#closing = true;
    const socket = this.#socket;
    closes.run(
      () => socket.destroy(),
      () => socket.pause(),
    );
  }

  #writePiece(start: number): void {
    const bytes = this.#backlog[0];
    const end = start + PIECE_BYTES;
    this.#socket.write(bytes.subarray(start, end), (error) => {
      if (error || this.#closing || this.#socket.destroyed) return;
      this.#events?.onProgress();
      if (end < bytes.length && end % TURN_BYTES !== 0) return this.#writePiece(end);
      if (end < bytes.length) return void setImmediate(() => this.#closing || this.#writePiece(end));
      this.#backlog.shift();
      this.#backlogBytes -= bytes.length;
      if (this.#backlog.length > 0) this.#writePiece(0);
      else if (this.#ending) this.#socket.end();
      // A reply that the system takes at once must not let its connection make the next in the same turn.
      else setImmediate(() => this.#events?.onDrain());
    });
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
export function hostOf(socket: Socket): string {
  return (socket.remoteAddress ?? "unknown").replace(/^::ffff:(?=\d+\.)/, "");
}
