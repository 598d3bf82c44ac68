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
  /** The entry that the application has begun and not finished. */
  #unfinished: Entry | undefined;
  #unfinishedResets = 0;

  constructor(host: Host, logAccess: LogAccess) {
    this.#host = host;
    this.#logAccess = logAccess;
  }

  /** While true, the application's state is that of no index, so it cannot be captured. */
  get isMidEntry(): boolean {
    return this.#unfinished !== undefined;
  }

  /** A restore or a reset has replaced the state that the unfinished entry was changing. */
  abandonEntry(): void {
    this.#unfinished = undefined;
  }

  /** Returns whether it applied anything. */
  flush(lastIndex: number): boolean {
    if (this.#unfinished) return this.#resume(this.#unfinished);
    const host = this.#host;
    const { node } = host;
    let requests = 0;
    let bytes = 0;
    while (node.log.appliedIndex < lastIndex && !host.isStopped()) {
      if (requests >= REQUESTS_PER_TURN || bytes >= BYTES_PER_TURN) {
        host.wake();
        break;
      }
      const entry = this.#entryAt(node.log.appliedIndex + 1, lastIndex);
      if (!entry) break;
      if (!host.application.apply(entry, membershipIn(entry)?.members)) {
        this.#unfinished = entry;
        this.#unfinishedResets = node.log.resets;
        host.wake();
        break;
      }
      host.step({ kind: "applied", index: entry.index });
      requests += entry.requests;
      bytes += weigh(entry);
    }
    return bytes > 0;
  }

  /** The next entry waits for the next turn, so that a snapshot can begin even if every entry is a long one. */
  #resume(entry: Entry): boolean {
    const { application, node } = this.#host;
    // This server has left the entry's history, and the state is about to be emptied.
    if (node.log.resets !== this.#unfinishedResets) return false;
    this.#host.wake();
    if (!application.apply(entry, membershipIn(entry)?.members)) return false;
    this.#unfinished = undefined;
    this.#host.step({ kind: "applied", index: entry.index });
    return true;
  }

  #entryAt(index: number, lastIndex: number): Entry | undefined {
    const { log } = this.#host.node;
    if (this.#backlog.length > 0) {
      if (this.#backlogResets === log.resets && this.#backlog.at(-1)?.index === index) return this.#backlog.pop();
      this.#backlog = [];
    }
    const cached = log.cache.get(index);
    if (!cached && !this.#isReading) this.#host.spawn(this.#readBacklog(index, Math.min(lastIndex, log.syncedIndex)));
    return cached;
  }

  async #readBacklog(first: number, last: number): Promise<void> {
    this.#isReading = true;
    this.#backlogResets = this.#host.node.log.resets;
    this.#backlog = (await this.#logAccess.read(first, last)).toReversed();
    this.#isReading = false;
  }
}
