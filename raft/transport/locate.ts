import type { X509Certificate } from "node:crypto";
import type { LookupAddress } from "node:dns";
import { lookup, lookupService } from "node:dns/promises";
import { isIP } from "node:net";
import type { SecureContext } from "node:tls";
import type { PeerAddress } from "../ports.js";
import type { Target } from "./grpc.js";
import { nameIn, type Resolver } from "./names.js";
import { probe } from "./probe.js";

export type Lookup = (host: string) => Promise<readonly Pick<LookupAddress, "address">[]>;

/** Rejects, with the reason, unless a peer that checks names would take the certificate for that of `host`. */
export function checkName(certificate: X509Certificate, host: string, reverseLookups = true): Promise<string> {
  return nameIn(certificate, host, new Locator(undefined, reverseLookups));
}

/** Finds where a peer listens now. Nothing is cached. */
export class Locator implements Resolver {
  readonly #lookup: Lookup;
  readonly #reverseLookups: boolean;
  readonly #running = new Map<string, Promise<string[]>>();
  readonly #naming = new Map<string, Promise<string | undefined>>();
  readonly #failing = new Set<string>();
  #lastOfFailing: Promise<unknown> = Promise.resolve();

  constructor(lookUp: Lookup = (host) => lookup(host, { all: true }), reverseLookups = true) {
    this.#reverseLookups = reverseLookups;
    this.#lookup = lookUp;
  }

  /** Returns the first of the host's IP addresses at which something answers. */
  async locate(
    { host, port }: PeerAddress,
    tls: SecureContext | undefined,
    signal: AbortSignal,
    checksName = false,
  ): Promise<Target> {
    let failure = new Error("its name has no address");
    for (const ip of isIP(host) ? [host] : await this.addressesOf(host)) {
      signal.throwIfAborted();
      try {
        const certificate = await probe({ ip, port, tls }, signal);
        if (!checksName || certificate === undefined) return { ip, port, tls };
        return { ip, port, tls, name: await nameIn(certificate, host, this) };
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
  addressesOf(host: string): Promise<string[]> {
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

  /** Reverse lookups often go unanswered, so they wait in the queue of the failing names. */
  nameOf(ip: string): Promise<string | undefined> {
    if (!this.#reverseLookups) return Promise.resolve(undefined);
    let running = this.#naming.get(ip);
    if (running !== undefined) return running;
    running = this.#lastOfFailing
      .then(async () => (await lookupService(ip, 0)).hostname)
      .catch(() => undefined)
      .finally(() => this.#naming.delete(ip));
    this.#lastOfFailing = running;
    this.#naming.set(ip, running);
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
