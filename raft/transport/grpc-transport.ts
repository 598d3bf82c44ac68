import type { Server } from "node:net";
import type { Lane, Logger, PeerAddress, Transport, TransportEvents } from "../ports.js";
import type { ServerId } from "../types.js";
import { FLUSH_TIMEOUT_MS, type LaneOwner, type Lanes } from "./lane-stream.js";
import { Link } from "./link.js";
import { Locator, type Lookup } from "./locate.js";
import { RaftPort } from "./raft-port.js";
import type { PeerTls } from "./tls.js";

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

/**
 * Each server sends on the streams that it opened, its link to the peer. While that link is down, or the peer is in no
 * list, it sends on the streams that the peer opened.
 */
export class GrpcTransport implements Transport {
  readonly #options: GrpcTransportOptions;
  readonly #locator: Locator;
  readonly #links = new Map<ServerId, Link>();
  readonly #port: RaftPort;
  readonly #warnings = new Set<string>();
  #warningsSinceMs = 0;
  #listeners: readonly Server[] = [];
  /** Undefined before `start` and after `close`. */
  #events: TransportEvents | undefined;
  #own: PeerAddress | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: GrpcTransportOptions) {
    const { id, tls, lookup } = options;
    this.#options = options;
    this.#locator = new Locator(lookup);
    this.#port = new RaftPort({
      id,
      tls: tls && (() => tls().server),
      isMember: (peer) => this.#links.has(peer),
      laneOwner: (peer) => this.#laneOwner(peer),
      onOpened: (peer) => {
        const link = this.#links.get(peer);
        if (link === undefined) this.#events?.onConnected(peer);
        else link.retryNow();
      },
      onClosed: (peer) => {
        if (this.#links.get(peer)?.lanes === undefined) this.#events?.onDisconnected(peer);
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
    for (const [peer, link] of this.#links) {
      if (isSameAddress(peers.get(peer), link.address)) continue;
      this.#links.delete(peer);
      // The link gets a moment to send what is queued, which may be the news that the peer has been removed.
      void retire(link).then(() => {
        if (!this.#links.has(peer) && this.#bothLanesFrom(peer)) this.#events?.onConnected(peer);
      });
    }
    for (const [peer, address] of peers) {
      if (peer !== this.#options.id && !this.#links.has(peer)) this.#links.set(peer, this.#link(peer, address));
    }
  }

  send(to: ServerId, lane: Lane, message: Buffer, dialledOnly = false): boolean {
    const lanes = this.#links.get(to)?.lanes ?? (dialledOnly ? undefined : this.#port.lanesFrom(to));
    return lanes?.[lane]?.send(message) ?? false;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#shutDown());
  }

  async #shutDown(): Promise<void> {
    this.#events = undefined;
    for (const listener of this.#listeners) listener.close();
    await Promise.all([...this.#links.values()].map(retire));
    await briefly(this.#port.end());
    this.#port.destroy();
    this.#links.clear();
  }

  #laneOwner(peer: ServerId): LaneOwner {
    return {
      ownAddress: () => this.#own,
      onMessage: (message, replyAddress) => this.#events?.onMessage(peer, message, replyAddress),
    };
  }

  /** The result is another object whenever either stream has been replaced. */
  #bothLanesFrom(peer: ServerId): Partial<Lanes> | undefined {
    const lanes = this.#port.lanesFrom(peer);
    return lanes?.control && lanes.bulk ? lanes : undefined;
  }

  #link(peer: ServerId, address: PeerAddress): Link {
    const { id, logger, tls } = this.#options;
    /** The peer's own streams, if the last `onConnected` was for those and not for this link. */
    let fallback: Partial<Lanes> | undefined;
    const onDown = (wasUp: boolean): void => {
      const reported = fallback;
      // A break is reported even if the peer's streams still look open, since it is the first sign of a crash.
      fallback = wasUp ? undefined : this.#bothLanesFrom(peer);
      if (fallback === undefined) this.#events?.onDisconnected(peer);
      else if (fallback !== reported) this.#events?.onConnected(peer);
    };
    return new Link(peer, address, {
      ...this.#laneOwner(peer),
      id,
      logger,
      locator: this.#locator,
      tls: () => tls?.().client,
      onUp: () => this.#events?.onConnected(peer),
      onDown,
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

async function retire(link: Link): Promise<void> {
  await briefly(link.end());
  link.destroy();
}

async function briefly(flush: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([flush, new Promise((resolve) => (timer = setTimeout(resolve, FLUSH_TIMEOUT_MS)))]);
  clearTimeout(timer);
}
