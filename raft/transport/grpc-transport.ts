import { randomUUID } from "node:crypto";
import type { Server } from "node:net";
import type { Lane, Logger, PeerAddress, Transport, TransportEvents } from "../ports.js";
import type { ServerId } from "../types.js";
import { Keyring, type PeerAuthentication } from "./challenge.js";
import { FLUSH_TIMEOUT_MS, type LaneOwner } from "./lane-stream.js";
import { Locator, type Lookup } from "./locate.js";
import { nameIn } from "./names.js";
import { RaftPort } from "./raft-port.js";
import { Route } from "./route.js";
import { SIDE_MARK, type Contact, type SideChannel } from "./side-channel.js";
import type { PeerTls, PeerTlsPolicy } from "./tls.js";

const REPEAT_WARNINGS_AFTER_MS = 60_000;
const MAX_DIFFERENT_WARNINGS = 64;

export interface GrpcTransportOptions {
  readonly id: ServerId;
  readonly logger: Logger;
  /** Binds a server from `create` to the Raft port on each address, or rejects with the reason. */
  readonly listen: (create: () => Server) => Promise<readonly Server[]>;
  /** Asked at each new connection, so renewed certificates need no restart. */
  readonly tls?: () => PeerTls;
  /** By default every link uses `tls`, and no name is checked. */
  readonly tlsPolicy?: PeerTlsPolicy;
  readonly authentication?: PeerAuthentication;
  /** The system's resolver by default. */
  readonly lookup?: Lookup;
}

/** Keeps a link to each listed peer, and accepts theirs. `Route` chooses which of the two carries the messages. */
export class GrpcTransport implements Transport {
  readonly side: SideChannel = {
    contactWith: (peer) => this.#contactWith(peer),
    send: (to, message) =>
      this.#contactWith(to) === "full" && this.send(to, "control", Buffer.concat([Buffer.of(SIDE_MARK), message])),
    listen: (onMessage) => void (this.#onSideMessage = onMessage),
  };

  readonly #options: GrpcTransportOptions;
  readonly #instance = randomUUID();
  readonly #locator: Locator;
  readonly #keyring: Keyring | undefined;
  readonly #routes = new Map<ServerId, Route>();
  readonly #port: RaftPort;
  readonly #warnings = new Set<string>();
  #warningsSinceMs = 0;
  #listeners: readonly Server[] = [];
  /** Undefined before `start` and after `close`. */
  #events: TransportEvents | undefined;
  #onSideMessage: ((from: ServerId, message: Buffer) => void) | undefined;
  #own: PeerAddress | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: GrpcTransportOptions) {
    const { id, tls, tlsPolicy, authentication, lookup } = options;
    this.#options = options;
    this.#locator = new Locator(lookup, tlsPolicy?.reverseLookups);
    this.#keyring = authentication && new Keyring(authentication);
    this.#port = new RaftPort({
      id,
      instance: this.#instance,
      tls: tls && (() => tls().server),
      acceptsPlain: tlsPolicy?.acceptsPlain ?? false,
      keyring: this.#keyring,
      // A server that is joining is not listed yet, so it can only be held to the address that it calls from.
      checkName: tlsPolicy?.checksCallers
        ? (certificate, peer, ip): Promise<string> =>
            nameIn(certificate, this.#routes.get(peer)?.address.host ?? ip, this.#locator)
        : undefined,
      isMember: (peer) => this.#routes.has(peer),
      laneOwner: (peer) => this.#laneOwner(peer),
      onOpened: (peer) => {
        const route = this.#routes.get(peer);
        if (route === undefined) this.#events?.onConnected(peer);
        else route.onIncomingOpened();
      },
      onClosed: (peer, lane) => {
        const route = this.#routes.get(peer);
        if (route !== undefined) route.onIncomingClosed(lane);
        else if (lane === "control") this.#events?.onDisconnected(peer);
      },
      onRefused: (reason) => this.#warnOnce(`Refused a connection to the Raft port: ${reason}`),
    });
  }

  async start(events: TransportEvents): Promise<void> {
    this.#events = events;
    this.#listeners = await this.#options.listen(() => this.#port.createListener());
    if (this.#closing !== undefined) for (const listener of this.#listeners) listener.close();
  }

  setPeers(peers: ReadonlyMap<ServerId, PeerAddress>, own: PeerAddress | undefined): void {
    if (this.#closing !== undefined) return;
    if (!isSameAddress(own, this.#own)) this.#own = own;
    for (const [peer, route] of this.#routes) {
      if (isSameAddress(peers.get(peer), route.address)) continue;
      this.#routes.delete(peer);
      // The link gets a moment to send what is queued, which may be the news that the peer has been removed.
      void retire(route).then(() => {
        if (!this.#routes.has(peer) && this.#port.bothLanesFrom(peer)) this.#events?.onConnected(peer);
      });
    }
    for (const [peer, address] of peers) {
      if (peer !== this.#options.id && !this.#routes.has(peer)) this.#routes.set(peer, this.#route(peer, address));
    }
  }

  send(to: ServerId, lane: Lane, message: Buffer, dialledOnly = false): boolean {
    const lanes = this.#routes.get(to)?.lanes ?? (dialledOnly ? undefined : this.#port.lanesFrom(to));
    return lanes?.[lane]?.send(message) ?? false;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#shutDown());
  }

  async #shutDown(): Promise<void> {
    this.#events = undefined;
    for (const listener of this.#listeners) listener.close();
    await Promise.all([...this.#routes.values()].map(retire));
    await briefly(this.#port.end());
    this.#port.destroy();
    this.#routes.clear();
  }

  /** Looks at the streams that `send` would choose. */
  #contactWith(peer: ServerId): Contact {
    const route = this.#routes.get(peer);
    const end = route?.lanes ? route : this.#port.greetingFrom(peer);
    if (end === undefined) return "none";
    return end.instance === undefined ? "raftOnly" : "full";
  }

  #laneOwner(peer: ServerId): LaneOwner {
    return {
      ownAddress: () => this.#own,
      onMessage: (message, replyAddress): void => {
        if (message[0] === SIDE_MARK && this.#onSideMessage) this.#onSideMessage(peer, message.subarray(1));
        else this.#events?.onMessage(peer, message, replyAddress);
      },
    };
  }

  #route(peer: ServerId, address: PeerAddress): Route {
    const { id, logger, tls, tlsPolicy } = this.#options;
    return new Route(peer, address, this.#port, {
      ...this.#laneOwner(peer),
      id,
      instance: this.#instance,
      logger,
      locator: this.#locator,
      keyring: this.#keyring,
      checksName: tlsPolicy?.checksCallees ?? false,
      tls: () => (tlsPolicy?.dialsPlain ? undefined : tls?.().client),
      onConnected: () => this.#events?.onConnected(peer),
      onDisconnected: () => this.#events?.onDisconnected(peer),
      warnOnce: (message) => this.#warnOnce(message),
    });
  }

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

async function retire(route: Route): Promise<void> {
  await briefly(route.end());
  route.destroy();
}

async function briefly(flush: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([flush, new Promise((resolve) => (timer = setTimeout(resolve, FLUSH_TIMEOUT_MS)))]);
  clearTimeout(timer);
}
