import { envelopeFormat } from "../codec/envelope.js";
import type { Sender } from "../core/history.js";
import type { Message } from "../core/messages.js";
import type { Lane, PeerAddress, Transport, TransportEvents } from "../ports.js";
import { idOf, nameOf } from "./names.js";
import type { Timeline } from "./timeline.js";

const LATENCY_MS = 1;

export type Sent = Message & { from: string; to: string; lane: Lane; sender: Sender };
type Matcher = (message: Sent) => boolean;

interface Rule {
  /** What the rule has kept from arriving. */
  readonly caught: Sent[];
  lift(): void;
}

interface Endpoint {
  readonly host: string;
  readonly events: TransportEvents;
  readonly connected: Set<string>;
  peers: ReadonlyMap<number, PeerAddress>;
  own?: PeerAddress;
}

/** A server's streams break when it stops. A partition is silent, as when a cable is pulled. */
export class Network {
  readonly sent: Sent[] = [];
  /** What each message to or from one of these servers takes beyond the usual. */
  readonly extraLatencyMs: Record<string, number> = {};
  readonly #timeline: Timeline;
  readonly #endpoints = new Map<string, Endpoint>();
  readonly #rules = new Map<Rule, Matcher>();

  constructor(timeline: Timeline) {
    this.#timeline = timeline;
  }

  drop(matches: Matcher): Rule {
    const rule: Rule = { caught: [], lift: () => void this.#rules.delete(rule) };
    this.#rules.set(rule, matches);
    return rule;
  }

  heal(): void {
    this.#rules.clear();
  }

  /** Hands over messages of one sender to one receiver now, whatever the rules. */
  deliver(...messages: Sent[]): void {
    const [{ from, to, sender }] = messages;
    this.deliverBytes(from, to, envelopeFormat.encode({ sender, messages }));
  }

  deliverBytes(from: string, to: string, bytes: Buffer): void {
    this.#endpoints.get(to)?.events.onMessage(idOf(from), bytes, this.#endpoints.get(from)?.own);
  }

  /** The real transport reports each attempt to dial a server that is down. */
  failDial(from: string, to: string): void {
    this.#endpoints.get(from)?.events.onDisconnected(idOf(to));
  }

  unplug(name: string): void {
    this.#endpoints.delete(name);
    this.#reconnect();
  }

  transportFor(name: string, host: string): Transport {
    let endpoint: Endpoint;
    return {
      start: async (events) => {
        endpoint = { host, events, connected: new Set(), peers: new Map() };
        this.#endpoints.set(name, endpoint);
      },
      setPeers: (peers, own) => {
        Object.assign(endpoint, { peers, own });
        this.#reconnect();
      },
      send: (id, lane, bytes, dialledOnly) => {
        const to = nameOf(id);
        if (!endpoint.connected.has(to) || (dialledOnly && !this.#dials(name, to))) return false;
        const { sender, messages } = envelopeFormat.decode(bytes);
        const all = messages.map((message) => ({ ...message, from: name, to, lane, sender }));
        this.sent.push(...all);
        const passed = all.filter((message) => !this.#isCaught(message));
        const latencyMs = LATENCY_MS + (this.extraLatencyMs[name] ?? 0) + (this.extraLatencyMs[to] ?? 0);
        if (passed.length > 0) this.#timeline.after(latencyMs, () => this.deliver(...passed));
        return true;
      },
      close: async () => this.unplug(name),
    };
  }

  #isCaught(message: Sent): boolean {
    const rule = [...this.#rules].find(([, matches]) => matches(message))?.[0];
    rule?.caught.push(message);
    return rule !== undefined;
  }

  #dials(from: string, to: string): boolean {
    const host = this.#endpoints.get(to)?.host;
    return host !== undefined && this.#endpoints.get(from)?.peers.get(idOf(to))?.host === host;
  }

  /** As on gRPC, a server with a wrong address for a peer answers on the stream that the peer opened. */
  #reconnect(): void {
    const isUp = (from: string, to: string, { peers }: Endpoint) =>
      peers.has(idOf(to)) && (this.#dials(from, to) || this.#dials(to, from));
    for (const [name, endpoint] of this.#endpoints) {
      const { connected, events } = endpoint;
      for (const peer of connected) {
        if (isUp(name, peer, endpoint)) continue;
        connected.delete(peer);
        this.#timeline.after(0, () => events.onDisconnected(idOf(peer)));
      }
      for (const peer of this.#endpoints.keys()) {
        if (connected.has(peer) || !isUp(name, peer, endpoint)) continue;
        connected.add(peer);
        this.#timeline.after(0, () => events.onConnected(idOf(peer)));
      }
    }
  }
}

export function carriesEntries(message: Sent): boolean {
  return message.kind === "append" && message.entries.length > 0;
}
