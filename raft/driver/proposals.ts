import type { Forward } from "../core/messages.js";
import type { ServerId } from "../types.js";
import type { Host } from "./host.js";
import { ProposalQueue } from "./proposal-queue.js";

/** No entry is made while this much waits to be applied, or to be synced here. That bounds what the cache cannot drop. */
const MAX_UNAPPLIED_BYTES = 16 * 1024 * 1024;
const MAX_UNSYNCED_BYTES = 32 * 1024 * 1024;

/** Batching. A round costs far more than a request in it, so the proposals that arrive during one share the next. */
export class Proposals {
  readonly #host: Host;
  #queue = new ProposalQueue();
  /** The core's leader or follower that the queue was filled for. */
  #role: object | undefined;
  readonly #uncommitted: { readonly index: number; readonly atMs: number }[] = [];

  constructor(host: Host) {
    this.#host = host;
  }

  get isEmpty(): boolean {
    return this.#queue.isEmpty;
  }

  add(payloads: readonly Buffer[], requests: number): void {
    this.#dropIfStale();
    // Until the disk names the new history, the application still proposes from the state of the old one.
    if (this.#role && this.#host.node.durable.historyIsSynced) this.#queue.push({ payloads, requests });
  }

  onForward(from: ServerId, { payloads, requests }: Forward): void {
    const isFollower = this.#host.core.leader?.replication.peers.has(from) === true;
    if (isFollower && payloads.some(({ length }) => length > 0)) this.add(payloads, requests);
  }

  flush(): void {
    this.#dropIfStale();
    if (this.#host.core.leader) this.#append();
    else this.#forward();
  }

  /** The application sends what is unanswered to each new leader, so what was meant for the last one can go. */
  #dropIfStale(): void {
    const role = this.#host.core.leader ?? this.#host.core.follower;
    if (role === this.#role) return;
    this.#role = role;
    this.#queue = new ProposalQueue();
    this.#uncommitted.length = 0;
  }

  #append(): void {
    const host = this.#host;
    const { core, runtime, settings, metrics } = host;
    const { log } = host.node;
    while (this.#uncommitted[0]?.index <= log.commitIndex) {
      metrics.onCommit(runtime.monotonicMs() - this.#uncommitted.shift()!.atMs);
    }
    // The last entry need only be synced here or committed. So neither a slow disk here nor a distant quorum holds it up.
    if (this.isEmpty || !core.leader?.takesProposals || Math.max(log.syncedIndex, log.commitIndex) < log.lastIndex)
      return;
    const bytesAfter = (index: number): number => log.outline.bytesBetween(index, log.lastIndex);
    while (bytesAfter(log.appliedIndex) < MAX_UNAPPLIED_BYTES && bytesAfter(log.syncedIndex) < MAX_UNSYNCED_BYTES) {
      const batch = this.#queue.take(settings.maxAppendBytes);
      if (!batch) break;
      const { payloads, requests } = batch;
      host.step({ kind: "propose", payload: payloads.length === 1 ? payloads[0] : Buffer.concat(payloads), requests });
      this.#uncommitted.push({ index: log.lastIndex, atMs: runtime.monotonicMs() });
    }
  }

  /** One batch a turn keeps the envelope within the size of a message. */
  #forward(): void {
    const host = this.#host;
    const { follower } = host.core;
    const batch = this.#queue.take(host.settings.maxAppendBytes);
    if (!batch || !follower) return;
    host.step({ kind: "send", to: follower.leaderId, lane: "bulk", message: { kind: "forward", ...batch } });
  }
}
