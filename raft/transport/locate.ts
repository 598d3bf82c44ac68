import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { SecureContext } from "node:tls";
import type { PeerAddress } from "../ports.js";
import type { Target } from "./grpc.js";
import { probe } from "./probe.js";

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

  /** Returns the first of the host's IP addresses at which something answers. */
  async locate({ host, port }: PeerAddress, tls: SecureContext | undefined, signal: AbortSignal): Promise<Target> {
    let failure = new Error("its name has no address");
    for (const ip of isIP(host) ? [host] : await this.#resolve(host)) {
      signal.throwIfAborted();
      try {
        await probe({ ip, port, tls }, signal);
        return { ip, port, tls };
      } catch (error) {
        failure = error as Error;
      }
    }
    throw failure;
  }

  /**
   * A lookup holds one of the four threads that also sync the log, for many seconds if the name server is silent. To
   * leave threads free, a name has one lookup at a time, and all names that failed last time share a single queue.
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
