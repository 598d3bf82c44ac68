import type { Lane, PeerAddress, Transport, TransportEvents } from "../../../raft/ports.js";
import type { ServerId } from "../../../raft/types.js";
import { describeMessage } from "../describe.js";
import type { Process } from "./process.js";
import type { World } from "./world.js";

const FIRST_RETRY_MS = 20;
const LONGEST_RETRY_MS = 500;

/** The chance of each mishap, for every message. */
export interface Weather {
  readonly loss: number;
  readonly duplication: number;
  readonly reordering: number;
  /** It arrives after every timeout, at whichever process listens by then. */
  readonly delay: number;
  /** `send` returns false, as when the queue is full. */
  readonly refusal: number;
}

export const FAIR_WEATHER: Weather = { loss: 0, duplication: 0, reordering: 0, delay: 0, refusal: 0 };

export interface NetworkTraits {
  readonly latencyMs: number;
  /** How long a stream outlives the path under it. */
  readonly keepAliveMs: number;
  readonly longestDelayMs: number;
}

export type Cut = (from: ServerId, to: ServerId) => boolean;

/** The network between servers. */
export class Network {
  readonly world: World;
  readonly traits: NetworkTraits;
  /** By host. */
  readonly listeners = new Map<string, Endpoint>();
  #weather = FAIR_WEATHER;
  #troubledUntilMs = -Infinity;
  readonly #cuts = new Set<Cut>();

  constructor(world: World, traits: NetworkTraits) {
    this.world = world;
    this.traits = traits;
  }

  get weather(): Weather {
    return this.#weather;
  }

  set weather(weather: Weather) {
    this.#weather = weather;
    this.noteTrouble();
  }

  /** Streams take a while to notice trouble, and to open again after it. */
  noteTrouble(lastingMs = 0): void {
    const untilMs = this.world.nowMs + lastingMs + LONGEST_RETRY_MS;
    this.#troubledUntilMs = Math.max(this.#troubledUntilMs, untilMs);
  }

  /** Every message since then has gone as it should. */
  isFairSince(sinceMs: number): boolean {
    const isFair = this.#cuts.size === 0 && Object.values(this.#weather).every((chance) => chance === 0);
    return isFair && this.#troubledUntilMs < sinceMs;
  }

  carries(from: ServerId, to: ServerId): boolean {
    if (this.#cuts.size > 0) for (const cut of this.#cuts) if (cut(from, to)) return false;
    return true;
  }

  /** Returns how to mend it. */
  cut(cut: Cut): () => void {
    this.#cuts.add(cut);
    this.world.clock.after(this.traits.keepAliveMs, () => {
      if (this.#cuts.has(cut)) this.breakStreams((from, to) => cut(from, to) || cut(to, from));
    });
    return () => {
      this.#cuts.delete(cut);
      this.noteTrouble();
    };
  }

  breakStreams(which: Cut): void {
    this.noteTrouble();
    for (const endpoint of this.listeners.values()) endpoint.breakStreams((peer) => which(endpoint.id, peer));
  }

  latencyMs(): number {
    return this.traits.latencyMs * this.world.random.between(0.5, 1.5);
  }
}

interface Stream {
  readonly dialer: Endpoint;
  readonly listener: Endpoint;
}

interface Link {
  readonly address: PeerAddress;
  stream: Stream | undefined;
  /** The peer's own stream, once it has been reported as the way to the peer. */
  fallback?: Stream;
  retryMs: number;
  /** Voids a retry that a later attempt has overtaken. */
  attempts: number;
}

/**
 * One process's transport. Like the real one it dials its peers, and falls back on the streams that they opened. It
 * reports each change as `raft/transport/route.ts` does.
 */
export class Endpoint implements Transport {
  readonly id: ServerId;
  /** Sees each message that the process tries to send. */
  onSend: ((to: ServerId, message: Buffer) => void) | undefined;
  readonly #network: Network;
  readonly #process: Process;
  readonly #host: string;
  readonly #links = new Map<ServerId, Link>();
  /** Oldest first. Two may be from one server id, if one is a stranger's. */
  #incoming: Stream[] = [];
  /** By peer and lane, when the last message arrives. */
  readonly #arrivalsMs = { control: [] as number[], bulk: [] as number[] };
  #events: TransportEvents | undefined;
  #own: PeerAddress | undefined;

  constructor(network: Network, process: Process, id: ServerId, host: string) {
    this.#network = network;
    this.#process = process;
    this.id = id;
    this.#host = host;
  }

  async start(events: TransportEvents): Promise<void> {
    if (!this.#process.alive) return;
    this.#events = events;
    this.#network.listeners.set(this.#host, this);
  }

  setPeers(peers: ReadonlyMap<ServerId, PeerAddress>, own: PeerAddress | undefined): void {
    this.#own = own;
    for (const [peer, link] of this.#links) {
      if (peers.get(peer)?.host === link.address.host) continue;
      this.#links.delete(peer);
      if (link.stream) this.#tellOfEnd(link.stream, this.#network.latencyMs());
      this.#process.deliverAt(this.#network.world.nowMs + 2 * this.#network.latencyMs(), () => {
        if (!this.#links.has(peer) && this.#incomingFrom(peer)) this.#events?.onConnected(peer);
      });
    }
    for (const [peer, address] of peers) {
      if (peer === this.id || this.#links.has(peer)) continue;
      const link = { address, stream: undefined, retryMs: FIRST_RETRY_MS, attempts: 0 };
      this.#links.set(peer, link);
      this.#dial(peer, link, 0);
    }
  }

  send(to: ServerId, lane: Lane, message: Buffer, dialledOnly = false): boolean {
    const network = this.#network;
    const { world, weather } = network;
    const receiver =
      this.#links.get(to)?.stream?.listener ?? (dialledOnly ? undefined : this.#incomingFrom(to)?.dialer);
    if (this.#events === undefined) return false;
    this.onSend?.(to, message);
    if (receiver === undefined) return false;
    if (this.#befalls(weather.refusal, "message refused")) return false;
    const lost = !network.carries(this.id, to) || this.#befalls(weather.loss, "message lost");
    world.trace?.(`s${this.id} -> s${to}`, describeMessage(message) + (lost ? "  [lost]" : ""));
    if (lost) return true;

    const arrivalsMs = this.#arrivalsMs[lane];
    const inOrderMs = Math.max(arrivalsMs[to] ?? 0, world.nowMs + network.latencyMs() * (lane === "bulk" ? 3 : 1));
    arrivalsMs[to] = inOrderMs;
    const own = this.#own;
    const deliver = (): void => receiver.#events?.onMessage(this.id, message, own);
    if (this.#befalls(weather.delay, "message delayed")) {
      const delayMs = world.random.between(0.1, 1) * network.traits.longestDelayMs;
      network.noteTrouble(delayMs);
      world.clock.after(delayMs, () => {
        const heir = network.listeners.get(receiver.#host);
        world.trace?.(`s${this.id} -> s${to}`, `${describeMessage(message)}  [late]`);
        if (heir) heir.#process.perform(() => heir.#events?.onMessage(this.id, message, own));
      });
      return true;
    }
    const late = this.#befalls(weather.reordering, "message overtaken");
    receiver.#process.deliverAt(inOrderMs + (late ? world.random.scaled(1, 1000) : 0), deliver);
    if (late) network.noteTrouble(1000);
    if (this.#befalls(weather.duplication, "message repeated")) {
      network.noteTrouble(2000);
      receiver.#process.deliverAt(inOrderMs + world.random.scaled(1, 2000), deliver);
    }
    return true;
  }

  async close(): Promise<void> {
    this.vanish(false);
  }

  /** A machine that loses its power closes no socket, so its peers notice only later. */
  vanish(silently: boolean): void {
    if (this.#events === undefined) return;
    const network = this.#network;
    this.#events = undefined;
    network.listeners.delete(this.#host);
    const outgoing = [...this.#links.values()].flatMap(({ stream }) => stream ?? []);
    for (const stream of [...outgoing, ...this.#incoming]) {
      const peer = stream.dialer === this ? stream.listener : stream.dialer;
      const heard = !silently && network.carries(this.id, peer.id);
      if (!heard) network.noteTrouble(network.traits.keepAliveMs);
      this.#tellOfEnd(stream, heard ? 2 * network.traits.latencyMs : network.traits.keepAliveMs);
    }
  }

  breakStreams(which: (peer: ServerId) => boolean): void {
    for (const [peer, { stream }] of this.#links) {
      if (stream && which(peer)) this.#tellOfEnd(stream, this.#network.latencyMs());
    }
  }

  #incomingFrom(peer: ServerId): Stream | undefined {
    return this.#incoming.findLast(({ dialer }) => dialer.id === peer);
  }

  #befalls(probability: number, mishap: string): boolean {
    const { world } = this.#network;
    if (!world.random.chance(probability)) return false;
    world.reach(mishap);
    return true;
  }

  #dial(peer: ServerId, link: Link, delayMs: number): void {
    const network = this.#network;
    const attempt = ++link.attempts;
    this.#process.deliverAt(network.world.nowMs + delayMs + 4 * network.latencyMs(), () => {
      if (this.#events === undefined || this.#links.get(peer) !== link || link.attempts !== attempt) return;
      const listener = network.listeners.get(link.address.host);
      const reachable = network.carries(this.id, peer) && network.carries(peer, this.id);
      if (listener?.id !== peer || !reachable || listener.#process.paused) {
        return this.#onDown(peer, link);
      }
      link.stream = { dialer: this, listener };
      link.retryMs = FIRST_RETRY_MS;
      listener.#accept(link.stream);
      this.#events.onConnected(peer);
    });
  }

  #accept(stream: Stream): void {
    const peer = stream.dialer.id;
    this.#incoming = [...this.#incoming.filter(({ dialer }) => dialer.#host !== stream.dialer.#host), stream];
    this.#process.deliverAt(this.#network.world.nowMs, () => {
      const link = this.#links.get(peer);
      if (link === undefined) this.#events?.onConnected(peer);
      else if (link.stream === undefined) this.#dial(peer, link, 0);
    });
  }

  #onDown(peer: ServerId, link: Link): void {
    const reported = link.fallback;
    link.fallback = link.stream ? undefined : this.#incomingFrom(peer);
    link.stream = undefined;
    this.#dial(peer, link, link.retryMs);
    link.retryMs = Math.min(LONGEST_RETRY_MS, link.retryMs * 1.5);
    if (link.fallback === undefined) this.#events?.onDisconnected(peer);
    else if (link.fallback !== reported) this.#events?.onConnected(peer);
  }

  #tellOfEnd(stream: Stream, delayMs: number): void {
    const { dialer, listener } = stream;
    const atMs = this.#network.world.nowMs + delayMs;
    dialer.#process.deliverAt(atMs, () => {
      const link = dialer.#links.get(listener.id);
      if (link?.stream === stream) dialer.#onDown(listener.id, link);
    });
    listener.#process.deliverAt(atMs, () => {
      if (!listener.#incoming.includes(stream)) return;
      listener.#incoming = listener.#incoming.filter((other) => other !== stream);
      if (listener.#incomingFrom(dialer.id)) return;
      if (!listener.#links.get(dialer.id)?.stream) listener.#events?.onDisconnected(dialer.id);
    });
  }
}
