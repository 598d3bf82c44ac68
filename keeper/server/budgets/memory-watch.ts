import { setTimeout as delay } from "node:timers/promises";
import { getHeapStatistics } from "node:v8";
import type { Logger } from "../../../raft/ports.js";
import { availableMemoryBytes } from "../../platform/memory.js";
import type { State } from "../../state/contract.js";
import { type Allowances, type Capacity, allowancesFor, marksOf } from "./allowances.js";
import { collectGarbage, collectYoungGarbage } from "./collector.js";

const CHECK_INTERVAL_MS = 100;
const MIB = 1024 * 1024;
/** For what is neither heap nor buffer: the runtime's code, LevelDB and the allocator's waste. */
const OVERHEAD_BYTES = 96 * MIB;
/** A server right at its limit would otherwise change its mind, and log that, at every check. */
const MIN_REFUSAL_MS = 1000;
/** The time between two collections, in multiples of how long the last one took. */
const REST_FACTOR = 50;
/** The same while garbage piles up above the soft limit, and above the alarm mark. */
const HURRIED_REST_FACTOR = 5;
const URGENT_REST_FACTOR = 0.5;
/** The same for collections that an operator asks for. */
const RELEASE_REST_FACTOR = 10;
/** A collection pauses for a time that follows the heap, so with more than this it is not forced merely to tidy up. */
const SMALL_HEAP_BYTES = 128 * MIB;
/**
 * A forced collection also throws away compiled code, which cost a fifth of the speed when every burst of requests ended
 * in one. So the server tidies up only for a while after its tree has grown by this much.
 */
const GROWTH_BYTES = 16 * MIB;
const TIDY_MS = 15_000;
/**
 * The runtime lets dead buffers pile up to 32 MiB in each generation, and the C allocator keeps the most that they ever
 * took. So in tidying up, the young generation is collected once heap and buffers have grown by this much,
 */
const YOUNG_BYTES = 4 * MIB;
/** and, in a quiet moment, the whole heap once this much in buffers has outlived that. */
const OLD_BUFFER_BYTES = 3 * MIB;
const OLD_BUFFER_REST_FACTOR = 200;
/**
 * The runtime shrinks the young generation only in a collection, and only if little was allocated before each of the last
 * ten. So once the heap grows by less than this from check to check, a dozen checks collect it.
 */
const QUIET_BYTES = 64 * 1024;
const QUIET_COLLECTIONS = 12;

export interface Watched {
  readonly state: State;
  readonly budgets: { readonly bufferBytes: number };
  shortOfMemory: boolean;
  allowances: Allowances;
}

interface Reading {
  /** What counts against the soft limit. */
  readonly usedBytes: number;
  readonly residentBytes: number;
  readonly lastingBytes: number;
  /** Heap and buffers, garbage included. */
  readonly allocatedBytes: number;
  readonly heapBytes: number;
  /** Those outside the tree, garbage included. */
  readonly bufferBytes: number;
}

/** Measures the process, and keeps a replica's `allowances` and `shortOfMemory` up to date. Returns how to stop. */
export function watchMemory(replica: Watched, softLimitBytes: () => number, logger: Logger): () => void {
  const watch = new MemoryWatch(replica, logger);
  const fixed = { memoryBytes: availableMemoryBytes(), heapLimitBytes: getHeapStatistics().heap_size_limit };
  const check = (): void => watch.check({ ...fixed, softLimitBytes: softLimitBytes() });
  const timer = setInterval(check, CHECK_INTERVAL_MS);
  check();
  return () => clearInterval(timer);
}

class MemoryWatch {
  readonly #replica: Watched;
  readonly #logger: Logger;
  #residentBytes = 0;
  #changedAtMs = -Infinity;
  #collection = { endedAtMs: -Infinity, tookMs: 0, allocatedBytes: 0, releasedBytes: 0, bufferBytes: Infinity };
  #youngCollection = { bufferBytes: 0, heapBytes: 0 };
  #quietCollectionsLeft = 0;
  #growth = { treeBytes: 0, atMs: -Infinity };
  /** At the end of the last check. */
  #heapBytes = 0;

  constructor(replica: Watched, logger: Logger) {
    this.#replica = replica;
    this.#logger = logger;
  }

  check(capacity: Capacity): void {
    const replica = this.#replica;
    replica.state.compact();
    let reading = this.#read(capacity);
    const isQuiet = reading.heapBytes <= this.#heapBytes + QUIET_BYTES;
    const tidies = this.#hasGrownLately();
    if (tidies && this.#shouldCollectYoung(reading, isQuiet)) reading = this.#collectYoung(capacity);
    if (this.#shouldCollect(capacity, reading, tidies && isQuiet)) reading = this.#collect(capacity);
    this.#heapBytes = reading.heapBytes;
    const { watches, acls, sessions } = replica.state.heapBytes();
    replica.allowances = allowancesFor(capacity, {
      totalBytes: reading.residentBytes,
      lastingBytes: reading.lastingBytes,
      bufferBytes: replica.budgets.bufferBytes,
      watchBytes: watches,
      aclBytes: acls,
      sessionBytes: sessions,
    });
    this.#decide(reading.usedBytes, capacity.softLimitBytes);
  }

  #decide(usedBytes: number, limitBytes: number): void {
    const short = usedBytes > limitBytes;
    if (short === this.#replica.shortOfMemory) return;
    if (!short && performance.now() - this.#changedAtMs < MIN_REFUSAL_MS) return;
    this.#replica.shortOfMemory = short;
    this.#changedAtMs = performance.now();
    const usage = `${Math.round(usedBytes / MIB)} MiB in use, max_memory_usage_soft_limit ${Math.round(limitBytes / MIB)} MiB`;
    if (short) this.#logger.warn(`Refusing writes that grow the data: ${usage}`);
    else this.#logger.info(`Accepting all writes again: ${usage}`);
  }

  #read(capacity: Capacity): Reading {
    try {
      this.#residentBytes = process.memoryUsage.rss();
    } catch {
      // On Linux this opens a file. While there is no descriptor to be had, the last figure stands.
    }
    const residentBytes = this.#residentBytes;
    const heap = getHeapStatistics();
    const { heldBytes, reusableBytes, reservedBytes, untouchedBytes } = this.#replica.state.memory();
    const allocatedBytes = heap.total_heap_size + heap.external_memory - untouchedBytes;
    // What the C allocator and the tree keep for reuse is as good as free, until the resident size reaches the alarm
    // mark. That happens when new data does not fit the gaps that old data left.
    const liveBytes = Math.min(residentBytes, allocatedBytes + OVERHEAD_BYTES) - reusableBytes;
    const { alarmBytes } = marksOf(capacity);
    const usedBytes = (residentBytes > alarmBytes ? residentBytes : liveBytes) + reservedBytes;
    const lastingBytes = Math.min(residentBytes, heldBytes + heap.total_heap_size + OVERHEAD_BYTES);
    const bufferBytes = heap.external_memory - untouchedBytes - heldBytes;
    return { usedBytes, residentBytes, lastingBytes, allocatedBytes, heapBytes: heap.used_heap_size, bufferBytes };
  }

  #hasGrownLately(): boolean {
    const { heldBytes } = this.#replica.state.memory();
    const growth = this.#growth;
    if (heldBytes >= growth.treeBytes + GROWTH_BYTES) this.#growth = { treeBytes: heldBytes, atMs: performance.now() };
    else growth.treeBytes = Math.min(growth.treeBytes, heldBytes);
    return performance.now() < this.#growth.atMs + TIDY_MS;
  }

  #shouldCollectYoung({ heapBytes, bufferBytes }: Reading, isQuiet: boolean): boolean {
    const last = this.#youngCollection;
    const grownBytes = Math.max(0, heapBytes - last.heapBytes) + Math.max(0, bufferBytes - last.bufferBytes);
    if (grownBytes > YOUNG_BYTES) {
      this.#quietCollectionsLeft = QUIET_COLLECTIONS;
      return true;
    }
    if (this.#quietCollectionsLeft === 0 || !isQuiet) return false;
    this.#quietCollectionsLeft--;
    return true;
  }

  #collectYoung(capacity: Capacity): Reading {
    collectYoungGarbage();
    return (this.#youngCollection = this.#read(capacity));
  }

  /** A server that is idle, or refuses writes, allocates too little to start a collection by itself. */
  #shouldCollect(capacity: Capacity, reading: Reading, mayTidy: boolean): boolean {
    const last = this.#collection;
    const restedMs = performance.now() - last.endedAtMs;
    // The runtime also collects by itself.
    last.allocatedBytes = Math.min(last.allocatedBytes, reading.allocatedBytes);
    last.bufferBytes = Math.min(last.bufferBytes, reading.bufferBytes);
    if (reading.usedBytes > capacity.softLimitBytes) {
      const isGrowing = reading.allocatedBytes > last.allocatedBytes + 8 * MIB;
      const hurry = reading.residentBytes > marksOf(capacity).alarmBytes ? URGENT_REST_FACTOR : HURRIED_REST_FACTOR;
      return restedMs > last.tookMs * (isGrowing ? hurry : REST_FACTOR);
    }
    if (reading.heapBytes >= SMALL_HEAP_BYTES) return false;
    const hasReleased = this.#replica.state.memory().releasedBytes !== last.releasedBytes;
    if (hasReleased) return restedMs > last.tookMs * REST_FACTOR;
    const hasOldBuffers = this.#youngCollection.bufferBytes > last.bufferBytes + OLD_BUFFER_BYTES;
    return hasOldBuffers && mayTidy && restedMs > last.tookMs * OLD_BUFFER_REST_FACTOR;
  }

  #collect(capacity: Capacity): Reading {
    const startedAtMs = performance.now();
    collectGarbage();
    const endedAtMs = performance.now();
    const reading = this.#read(capacity);
    const { releasedBytes } = this.#replica.state.memory();
    const { allocatedBytes, bufferBytes } = reading;
    this.#collection = { endedAtMs, tookMs: endedAtMs - startedAtMs, allocatedBytes, releasedBytes, bufferBytes };
    this.#youngCollection = reading;
    return reading;
  }
}

let releaseAllowedAtMs = 0;

/**
 * Collects the garbage, which gives the tree's empty arenas and all dead buffers back to the system. Anyone may ask for
 * that, so it first waits until the thread has had a rest from the last time.
 */
export async function releaseMemory(): Promise<void> {
  await delay(Math.max(0, releaseAllowedAtMs - performance.now()));
  const startedAtMs = performance.now();
  collectGarbage();
  releaseAllowedAtMs = startedAtMs + (performance.now() - startedAtMs) * RELEASE_REST_FACTOR;
}
