import { createServer, type Server, type Socket } from "node:net";
import type { Lane, Logger, PeerAddress, Transport, TransportEvents } from "../ports.js";
import type { ServerId } from "../types.js";
import type { Greeting, WhenGone } from "./grpc.js";
import { LaneStream, type FrameChannel, type LaneOwner } from "./lane-stream.js";
import { Link, type Lanes } from "./link.js";
import { Locator, type Lookup } from "./locate.js";
import { TlsGate, type PeerTls } from "./tls.js";

const MAX_INCOMING_CONNECTIONS = 1024;
const FLUSH_TIMEOUT_MS = 250;
const REPEAT_WARNINGS_AFTER_MS = 60_000;
const MAX_DIFFERENT_WARNINGS = 64;

export interface GrpcTransportOptions {
  readonly id: ServerId;
  readonly logger: Logger;
  /** Binds a server from `create` to the Raft port on each address, or rejects with the reason. */
  readonly listen: (create: () => Server) => Promise<readonly Server[]>;
  /** Asked at each new connection, so renewed certificates need no restart. */
  readonly tls?: () => PeerTls;
  /** The system's resolver by default. */
  readonly lookup?: Lookup;
}

/** Each server sends on streams that it opened. Lacking those, it answers on the ones that the peer opened. */
export class GrpcTransport implements Transport {
  readonly #options: GrpcTransportOptions;
  readonly #locator: Locator;
  readonly #links = new Map<ServerId, Link>();
  readonly #incoming = new Map<ServerId, Lanes>();
  readonly #sockets = new Set<Socket>();
  readonly #warnings = new Set<string>();
  #warningsSinceMs = 0;
  #listeners: readonly Server[] = [];
  #acceptor: Promise<(socket: Socket) => void> | undefined;
  /** Undefined before `start` and after `close`. */
  #events: TransportEvents | undefined;
  #own: PeerAddress | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: GrpcTransportOptions) {
    this.#options = options;
    this.#locator = new Locator(options.lookup);
  }

  async start(events: TransportEvents): Promise<void> {
    const { tls, listen } = this.#options;
    const serve = (socket: Socket): void => void this.#serve(socket);
    const gate = tls && new TlsGate(() => tls().server, serve, this.#onRefused);
    this.#events = events;
    this.#listeners = await listen(() =>
      createServer({ noDelay: true }, (socket) => {
        if (!this.#track(socket)) socket.destroy();
        else if (gate === undefined) serve(socket);
        else gate.admit(socket);
      }),
    );
    if (this.#closing !== undefined) for (const listener of this.#listeners) listener.close();
  }

  setPeers(peers: ReadonlyMap<ServerId, PeerAddress>, own: PeerAddress | undefined): void {
    if (this.#closing !== undefined) return;
    if (!isSameAddress(own, this.#own)) this.#own = own;
    for (const [peer, link] of this.#links) {
      if (isSameAddress(peers.get(peer), link.address)) continue;
      this.#links.delete(peer);
      // What is still queued may be the news that the peer has been removed.
      void retire(link);
    }
    for (const [peer, address] of peers) {
      if (peer !== this.#options.id && !this.#links.has(peer)) this.#links.set(peer, this.#link(peer, address));
    }
  }

  send(to: ServerId, lane: Lane, message: Buffer): boolean {
    return (this.#links.get(to)?.lanes ?? this.#incoming.get(to))?.[lane]?.send(message) ?? false;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#shutDown());
  }

  async #shutDown(): Promise<void> {
    this.#events = undefined;
    for (const listener of this.#listeners) listener.close();
    await Promise.all([...this.#links.values()].map(retire));
    // Told that its streams have ended, a peer hangs up.
    for (const lanes of this.#incoming.values()) for (const stream of Object.values(lanes)) stream.end();
    const hungUp = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once("close", resolve)));
    await briefly(Promise.all(hungUp));
    for (const socket of this.#sockets) socket.destroy();
    this.#links.clear();
    this.#incoming.clear();
  }

  #laneOwner(peer: ServerId): LaneOwner {
    return {
      ownAddress: () => this.#own,
      onMessage: (message, replyAddress) => this.#events?.onMessage(peer, message, replyAddress),
    };
  }

  #link(peer: ServerId, address: PeerAddress): Link {
    const { id, logger, tls } = this.#options;
    /** The peer's own stream that has been reported as standing in for this link. */
    let standIn: LaneStream | undefined;
    const onDown = (wasUp: boolean): void => {
      const reported = standIn;
      const incoming = this.#incoming.get(peer);
      // A break is always reported: it is the first sign of a crash.
      standIn = !wasUp && incoming?.bulk ? incoming.control : undefined;
      if (standIn === undefined) this.#events?.onDisconnected(peer);
      else if (standIn !== reported) this.#events?.onConnected(peer);
    };
    return new Link(peer, address, {
      ...this.#laneOwner(peer),
      id,
      logger,
      locator: this.#locator,
      credentials: () => tls?.().client,
      onUp: () => this.#events?.onConnected(peer),
      onDown,
      warnOnce: (message) => this.#warnOnce(message),
    });
  }

  #track(socket: Socket): boolean {
    if (this.#sockets.size >= MAX_INCOMING_CONNECTIONS) {
      this.#onRefused(`${MAX_INCOMING_CONNECTIONS} connections are open already`);
      return false;
    }
    this.#sockets.add(socket);
    socket.on("error", () => socket.destroy()).on("close", () => this.#sockets.delete(socket));
    return true;
  }

  async #serve(socket: Socket): Promise<void> {
    socket.on("error", () => socket.destroy());
    this.#acceptor ??= import("./grpc.js").then(({ createAcceptor }) =>
      createAcceptor(this.#options.id, { onAccepted: this.#onAccepted, onRefused: this.#onRefused }),
    );
    const accept = await this.#acceptor;
    if (socket.readable && socket.writable) accept(socket);
    else socket.destroy();
  }

  readonly #onAccepted = (channel: FrameChannel, { from, lane }: Greeting, whenGone: WhenGone): void => {
    const lanes = this.#incoming.get(from) ?? {};
    this.#incoming.set(from, lanes);
    const stream = (lanes[lane] = new LaneStream(channel, this.#laneOwner(from)));
    whenGone(() => {
      stream.end();
      if (lanes[lane] !== stream) return;
      delete lanes[lane];
      if (!lanes.control && !lanes.bulk) this.#incoming.delete(from);
      if (lane === "control" && !this.#links.get(from)?.lanes) this.#events?.onDisconnected(from);
    });

    if (!lanes.control || !lanes.bulk) return;
    const link = this.#links.get(from);
    if (link === undefined) this.#events?.onConnected(from);
    else link.retryNow();
  };

  readonly #onRefused = (reason: string): void => {
    this.#warnOnce(`Refused a connection to the Raft port: ${reason}`);
  };

  #warnOnce(message: string): void {
    if (performance.now() - this.#warningsSinceMs > REPEAT_WARNINGS_AFTER_MS) this.#warnings.clear();
    if (this.#warnings.size === 0) this.#warningsSinceMs = performance.now();
    if (this.#warnings.has(message) || this.#warnings.size >= MAX_DIFFERENT_WARNINGS) return;
    this.#warnings.add(message);
    this.#options.logger.warn(message);
  }
}

function isSameAddress(a: PeerAddress | undefined, b: PeerAddress | undefined): boolean {
  return a?.host === b?.host && a?.port === b?.port;
}

async function retire(link: Link): Promise<void> {
  await briefly(link.end());
  link.destroy();
}

async function briefly(flush: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([flush, new Promise((resolve) => (timer = setTimeout(resolve, FLUSH_TIMEOUT_MS)))]);
  clearTimeout(timer);
}
