import type { ModesConfig } from "../../config/types.js";

type Limits = Pick<ModesConfig, "maxClientConnections" | "maxPortConnections">;

/** ZooKeeper's limits on the sockets of one client port. They count from the moment that a socket is accepted. */
export class ConnectionCounts {
  readonly #limits: Limits;
  readonly #byHost = new Map<string, number>();
  #total = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Why one more connection from this host is refused, in the words that sites search ZooKeeper's log for. */
  refusal(host: string): string | undefined {
    const { maxClientConnections: perHost, maxPortConnections: inAll } = this.#limits;
    if (inAll > 0 && this.#total >= inAll) return `Too many connections ${this.#total} - max is ${inAll}`;
    const isFull = perHost > 0 && (this.#byHost.get(host) ?? 0) >= perHost;
    return isFull ? `Too many connections from /${host} - max is ${perHost}` : undefined;
  }

  add(host: string, change: 1 | -1): void {
    const count = (this.#byHost.get(host) ?? 0) + change;
    if (count === 0) this.#byHost.delete(host);
    else this.#byHost.set(host, count);
    this.#total += change;
  }
}
