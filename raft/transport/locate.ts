import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { connect, isIP } from "node:net";
import type { PeerAddress } from "../ports.js";

const CONNECT_TIMEOUT_MS = 1000;

export type Lookup = (host: string) => Promise<readonly Pick<LookupAddress, "address">[]>;

/** Finds where a peer listens now. Nothing is cached. */
export class Locator {
  readonly #lookup: Lookup;
  readonly #running = new Map<string, Promise<string[]>>();
  readonly #failing = new Set<string>();
  #lastOfFailing: Promise<unknown> = Promise.resolve();

  constructor(lookUp: Lookup = (host) => lookup(host, { all: true })) {
    this.#lookup = lookUp;
  }

  /**
   * Returns the first of the host's IP addresses that takes a connection. A plain socket finds out, because gRPC's own
   * attempt costs far more and cannot be called off while it waits for a silent host.
   */
  async locate({ host, port }: PeerAddress, signal: AbortSignal): Promise<string> {
    let failure = new Error("its name has no address");
    for (const ip of isIP(host) ? [host] : await this.#resolve(host)) {
      signal.throwIfAborted();
      const probe = connect({ host: ip, port, timeout: CONNECT_TIMEOUT_MS });
      probe.on("timeout", () => probe.destroy(new Error(`${ip} does not answer`)));
      try {
        await once(probe, "connect", { signal });
        return ip;
      } catch (error) {
        const refused = (error as NodeJS.ErrnoException).code === "ECONNREFUSED";
        failure = refused ? new Error("nothing listens there") : (error as Error);
      } finally {
        probe.destroy();
      }
    }
    throw failure;
  }

  /**
   * A lookup holds a thread of the pool that also syncs the log, for many seconds if the name server is silent. So each
   * name has one at a time, and the names that failed last time take turns.
   */
  #resolve(host: string): Promise<string[]> {
    let running = this.#running.get(host);
    if (running !== undefined) return running;
    if (this.#failing.has(host)) {
      running = this.#lastOfFailing.then(() => this.#ask(host));
      this.#lastOfFailing = running.catch(() => undefined);
    } else {
      running = this.#ask(host);
    }
    this.#running.set(host, running);
    return running;
  }

  async #ask(host: string): Promise<string[]> {
    try {
      const found = await this.#lookup(host);
      this.#failing.delete(host);
      return found.map(({ address }) => address);
    } catch (error) {
      this.#failing.add(host);
      throw new Error(`its name does not resolve (${(error as NodeJS.ErrnoException).code})`, { cause: error });
    } finally {
      this.#running.delete(host);
    }
  }
}
