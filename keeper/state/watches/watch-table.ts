import { Writer } from "../../protocol/writer.js";
import type { Caller } from "../contract.js";
import { hashPath } from "../paths.js";

const FILTER_SLOTS = 16384;

/** A path's bytes, a character for each. */
export type PathKey = string;

const scratch = new Writer();

function slotOf(key: PathKey): number {
  scratch.clear().reserve(key.length);
  const { bytes } = scratch;
  for (let at = 0; at < key.length; at++) bytes[at] = key.charCodeAt(at);
  return hashPath(bytes, 0, key.length) & (FILTER_SLOTS - 1);
}

/** The watches of one kind, by path and by caller. */
export class WatchTable {
  /** Most paths have one watcher, who needs no set. */
  readonly #byPath = new Map<PathKey, Caller | Set<Caller>>();
  readonly #byCaller = new Map<Caller, Set<PathKey>>();
  /** Counts the watched paths by their hash, so that most changes can be passed over without building their path. */
  #filter: Uint32Array | undefined;
  /** Counts them by their length too, since many watches fill the filter, and the path of a deep node is dear to build. */
  readonly #lengths = new Map<number, number>();

  get isEmpty(): boolean {
    return this.#byPath.size === 0;
  }

  mayWatch(pathHash: number): boolean {
    return this.#filter !== undefined && this.#filter[pathHash & (FILTER_SLOTS - 1)] > 0;
  }

  watchesLength(pathLength: number): boolean {
    return this.#lengths.has(pathLength);
  }

  isWatched(key: PathKey): boolean {
    return !this.isEmpty && this.#byPath.has(key);
  }

  has(caller: Caller, key: PathKey): boolean {
    return this.#byCaller.get(caller)?.has(key) === true;
  }

  /** `remove` may be called while this is being iterated. */
  callersOf(key: PathKey): Iterable<Caller> {
    const callers = this.#byPath.get(key);
    if (callers === undefined) return [];
    return callers instanceof Set ? callers : [callers];
  }

  paths(): Iterable<PathKey> {
    return this.#byPath.keys();
  }

  /** `remove` may be called while this is being iterated. */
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
    this.#leavePath(caller, key);
  }

  #leavePath(caller: Caller, key: PathKey): void {
    const callers = this.#byPath.get(key);
    if (callers instanceof Set && callers.size > 1) callers.delete(caller);
    else {
      this.#byPath.delete(key);
      this.#count(key, -1);
    }
  }

  #count(key: PathKey, change: number): void {
    (this.#filter ??= new Uint32Array(FILTER_SLOTS))[slotOf(key)] += change;
    const count = (this.#lengths.get(key.length) ?? 0) + change;
    if (count === 0) this.#lengths.delete(key.length);
    else this.#lengths.set(key.length, count);
  }
}
