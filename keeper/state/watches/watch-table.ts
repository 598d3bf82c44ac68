import { Writer } from "../../protocol/writer.js";
import type { Caller } from "../contract.js";
import { hashPath } from "../paths.js";

const FILTER_SLOTS = 16384;
/** A `Map` or `Set` rehashes all its entries in one step as it grows or shrinks, so no single one may get very large. */
const SHARDS = 256;
const MAX_PATHS_PER_SET = 65536;

/** A path's bytes, a character for each. */
export type PathKey = string;

const scratch = new Writer();
/** Setting or firing a watch asks about one key several times. */
let lastKey = "";
let lastSlot = 0;

function slotOf(key: PathKey): number {
  if (key === lastKey) return lastSlot;
  scratch.clear().reserve(key.length);
  const { bytes } = scratch;
  for (let at = 0; at < key.length; at++) bytes[at] = key.charCodeAt(at);
  lastKey = key;
  return (lastSlot = hashPath(bytes, 0, key.length) & (FILTER_SLOTS - 1));
}

/** The watches of one kind, by path and by caller. */
export class WatchTable {
  /** In shards, by the path's hash. Most paths have one watcher, who needs no set. */
  readonly #byPath = new Map<number, Map<PathKey, Caller | Set<Caller>>>();
  /** Each path is in one of the caller's sets, none of which is empty. */
  readonly #byCaller = new Map<Caller, Set<PathKey>[]>();
  /** Counts the watched paths by their hash, so that most changes can be passed over without building their path. */
  #filter: Uint32Array | undefined;
  /** Counts them by their length too, since many watches fill the filter, and the path of a deep node is dear to build. */
  readonly #lengths = new Map<number, number>();

  get isEmpty(): boolean {
    return this.#byCaller.size === 0;
  }

  mayWatch(pathHash: number): boolean {
    return this.#filter !== undefined && this.#filter[pathHash & (FILTER_SLOTS - 1)] > 0;
  }

  watchesLength(pathLength: number): boolean {
    return this.#lengths.has(pathLength);
  }

  isWatched(key: PathKey): boolean {
    return this.#watchersOf(key) !== undefined;
  }

  has(caller: Caller, key: PathKey): boolean {
    const callers = this.#watchersOf(key);
    return callers instanceof Set ? callers.has(caller) : callers === caller;
  }

  /** `remove` may be called while this is being iterated. */
  callersOf(key: PathKey): Iterable<Caller> {
    const callers = this.#watchersOf(key);
    if (callers === undefined) return [];
    return callers instanceof Set ? callers : [callers];
  }

  *paths(): Iterable<PathKey> {
    for (const shard of this.#byPath.values()) yield* shard.keys();
  }

  /** `remove` may be called while this is being iterated. */
  *pathsOf(caller: Caller): Iterable<PathKey> {
    for (const paths of [...(this.#byCaller.get(caller) ?? [])]) yield* paths;
  }

  /** The watch must be new. */
  add(caller: Caller, key: PathKey): void {
    const sets = this.#byCaller.get(caller);
    const paths = sets?.find((set) => set.size < MAX_PATHS_PER_SET);
    if (paths !== undefined) paths.add(key);
    else if (sets !== undefined) sets.push(new Set([key]));
    else this.#byCaller.set(caller, [new Set([key])]);
    const shard = this.#shardOf(key);
    const callers = shard.get(key);
    if (callers instanceof Set) callers.add(caller);
    else if (callers !== undefined) shard.set(key, new Set([callers, caller]));
    else {
      shard.set(key, caller);
      this.#count(key, 1);
    }
  }

  /** The watch must exist. */
  remove(caller: Caller, key: PathKey): void {
    const sets = this.#byCaller.get(caller) ?? [];
    const at = sets.findIndex((paths) => paths.delete(key));
    if (sets[at].size === 0) sets.splice(at, 1);
    if (sets.length === 0) this.#byCaller.delete(caller);
    const shard = this.#shardOf(key);
    const callers = shard.get(key);
    if (callers instanceof Set && callers.size > 1) callers.delete(caller);
    else {
      shard.delete(key);
      this.#count(key, -1);
    }
  }

  #watchersOf(key: PathKey): Caller | Set<Caller> | undefined {
    return this.isEmpty ? undefined : this.#byPath.get(slotOf(key) % SHARDS)?.get(key);
  }

  #shardOf(key: PathKey): Map<PathKey, Caller | Set<Caller>> {
    const number = slotOf(key) % SHARDS;
    let shard = this.#byPath.get(number);
    if (shard === undefined) this.#byPath.set(number, (shard = new Map()));
    return shard;
  }

  #count(key: PathKey, change: number): void {
    (this.#filter ??= new Uint32Array(FILTER_SLOTS))[slotOf(key)] += change;
    const count = (this.#lengths.get(key.length) ?? 0) + change;
    if (count === 0) this.#lengths.delete(key.length);
    else this.#lengths.set(key.length, count);
  }
}
