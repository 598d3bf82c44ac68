import type { Committed } from "./committed.js";
import type { Host } from "./host.js";

/** With large values, `reservedLogItems` alone would let the log fill the disk. */
const MAX_RESERVED_BYTES = 1024 * 1024 * 1024;
/** A leader keeps what a responding follower still needs, until the log has grown to this. */
const MAX_HELD_BYTES = 2 * MAX_RESERVED_BYTES;

/** The highest index in a range that passes a test which, once failed, stays failed. `low` if none does. */
function lastPassing(low: number, high: number, passes: (index: number) => boolean): number {
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (passes(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Trims the log behind a durable snapshot, one step at a time. */
export class Trimmer {
  readonly #host: Host;
  readonly #committed: Committed;
  #step: Promise<void> | undefined;
  #doneForIndex = 0;
  #heldUntilMs = 0;

  constructor(host: Host, committed: Committed) {
    this.#host = host;
    this.#committed = committed;
  }

  async idle(): Promise<void> {
    await this.#step;
  }

  flush(snapshotIndex: number): void {
    const { node, settings } = this.#host;
    if (this.#step || snapshotIndex === this.#doneForIndex || this.#host.runtime.monotonicMs() < this.#heldUntilMs)
      return;
    const log = node.log.outline;
    // The last entry stays, so that a start can tell from the log's first index whether a snapshot is missing.
    const limit = lastPassing(
      log.baseIndex,
      Math.min(snapshotIndex, node.log.syncedIndex - 1),
      (index) =>
        log.requestsBetween(index, snapshotIndex) >= settings.reservedLogItems ||
        log.bytesBetween(index, snapshotIndex) >= MAX_RESERVED_BYTES,
    );
    const unwanted = Math.min(limit, this.#lastUnwantedIndex(), this.#lastUnheldIndex());
    if (unwanted > log.baseIndex) {
      const fitsStep = (index: number): boolean => log.requestsBetween(log.baseIndex, index) <= settings.trimStepItems;
      this.#step = this.#trim(lastPassing(log.baseIndex + 1, unwanted, fitsStep));
      this.#host.spawn(this.#step);
    } else if (unwanted < limit) {
      this.#heldUntilMs = this.#host.runtime.monotonicMs() + settings.heartbeatIntervalMs;
    } else {
      this.#doneForIndex = snapshotIndex;
    }
  }

  /** Trimming past a follower that is catching up would have it start again from the next snapshot, without end. */
  #lastUnwantedIndex(): number {
    const log = this.#host.node.log.outline;
    const replication = this.#host.core.leader?.replication;
    if (!replication || log.bytesBetween(log.baseIndex, log.lastIndex) > MAX_HELD_BYTES) return Infinity;
    const responding = [...replication.peers.values()].filter((peer) => replication.isResponding(peer));
    return Math.min(...responding.map((peer) => peer.matchIndex));
  }

  #lastUnheldIndex(): number {
    const log = this.#host.node.log.outline;
    const { index: heldAfter, maxBytes } = this.#committed.held;
    const leavesEnough = (index: number): boolean => log.bytesBetween(index, log.lastIndex) >= maxBytes;
    return Math.max(heldAfter, lastPassing(log.baseIndex, log.lastIndex, leavesEnough));
  }

  async #trim(index: number): Promise<void> {
    this.#host.step({ kind: "trimmed", index });
    await this.#host.log.trim(index);
    this.#step = undefined;
  }
}
