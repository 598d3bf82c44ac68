import type { Caller } from "../contract.js";
import { hashPath } from "../paths.js";

const FILTER_SLOTS = 16384;

/** A path's bytes, a character for each. */
export type PathKey = string;

function slotOf(key: PathKey): number {
  const path = Buffer.from(key, "latin1");
  return hashPath(path, 0, path.length) & (FILTER_SLOTS - 1);
}

/** The watches of one kind, by path and by caller. */
export class WatchTable {
  /** Most paths have one watcher, who needs no set. */
  readonly #byPath = new Map<PathKey, Caller | Set<Caller>>();
  readonly #byCaller = new Map<Caller, Set<PathKey>>();
  /** Counts the watched paths by their hash, so that most changes can be passed over without building their path. */
  #filter: Uint32Array | undefined;

  get isEmpty(): boolean {
    return this.#byPath.size === 0;
  }

  mayWatch(pathHash: number): boolean {
    return this.#filter !== undefined && this.#filter[pathHash & (FILTER_SLOTS - 1)] > 0;
  }

  isWatched(key: PathKey): boolean {
    return this.#byPath.has(key);
  }

  has(caller: Caller, key: PathKey): boolean {
    return this.#byCaller.get(caller)?.has(key) === true;
  }

  /** `remove` may be called while this is being iterated, as it may for `pathsOf`. */
  callersOf(key: PathKey): Iterable<Caller> {
    const callers = this.#byPath.get(key);
    if (callers === undefined) return [];
    return callers instanceof Set ? callers : [callers];
  }

  paths(): Iterable<PathKey> {
    return this.#byPath.keys();
  }

  pathsOf(caller: Caller): Iterable<PathKey> {
    return this.#byCaller.get(caller) ?? [];
  }

  /** The watch must be new. */
  add(caller: Caller, key: PathKey): void {
    const paths = this.#byCaller.get(caller);
    if (paths === undefined) this.#byCaller.set(caller, new Set([key]));
    else paths.add(key);
    const callers = this.#byPath.get(key);
    if (callers instanceof Set) callers.add(caller);
    else if (callers !== undefined) this.#byPath.set(key, new Set([callers, caller]));
    else {
      this.#byPath.set(key, caller);
      this.#count(key, 1);
    }
  }

  /** The watch must exist. */
  remove(caller: Caller, key: PathKey): void {
    const paths = this.#byCaller.get(caller);
    paths?.delete(key);
    if (paths?.size === 0) this.#byCaller.delete(caller);
    const callers = this.#byPath.get(key);
    if (callers instanceof Set && callers.size > 1) callers.delete(caller);
    else {
      this.#byPath.delete(key);
      this.#count(key, -1);
    }
  }

  #count(key: PathKey, change: number): void {
    (this.#filter ??= new Uint32Array(FILTER_SLOTS))[slotOf(key)] += change;
  }
}
