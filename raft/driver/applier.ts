import { membershipIn } from "../codec/stored.js";
import { weigh } from "../core/log-outline.js";
import type { Entry } from "../types.js";
import type { Host } from "./host.js";
import type { LogAccess } from "./log-access.js";

/** A turn applies about this much, some milliseconds of work, so that a backlog holds up no heartbeat. */
const REQUESTS_PER_TURN = 4096;
const BYTES_PER_TURN = 4 * 1024 * 1024;

/** Feeds the application the entries that are committed. */
export class Applier {
  readonly #host: Host;
  readonly #logAccess: LogAccess;
  /** Read from disk, in reverse order. */
  #backlog: Entry[] = [];
  #backlogResets = 0;
  #isReading = false;

  constructor(host: Host, logAccess: LogAccess) {
    this.#host = host;
    this.#logAccess = logAccess;
  }

  /** Returns whether it applied anything. */
  flush(): boolean {
    const host = this.#host;
    const { replica } = host;
    const lastIndex = replica.ledger.applicableIndex;
    let requests = 0;
    let bytes = 0;
    while (replica.appliedIndex < lastIndex && !host.isStopped()) {
      if (requests >= REQUESTS_PER_TURN || bytes >= BYTES_PER_TURN) {
        host.wake();
        break;
      }
      const entry = this.#entryAt(replica.appliedIndex + 1, lastIndex);
      if (!entry) break;
      replica.appliedIndex = entry.index;
      host.application.apply(entry, membershipIn(entry)?.members);
      requests += entry.requests;
      bytes += weigh(entry);
    }
    return bytes > 0;
  }

  #entryAt(index: number, lastIndex: number): Entry | undefined {
    const { ledger } = this.#host.replica;
    if (this.#backlog.length > 0) {
      if (this.#backlogResets === ledger.resets && this.#backlog.at(-1)?.index === index) return this.#backlog.pop();
      this.#backlog = [];
    }
    const cached = ledger.cache.get(index);
    if (!cached && !this.#isReading)
      this.#host.spawn(this.#readBacklog(index, Math.min(lastIndex, ledger.syncedIndex)));
    return cached;
  }

  async #readBacklog(first: number, last: number): Promise<void> {
    this.#isReading = true;
    this.#backlogResets = this.#host.replica.ledger.resets;
    this.#backlog = (await this.#logAccess.read(first, last)).toReversed();
    this.#isReading = false;
  }
}
