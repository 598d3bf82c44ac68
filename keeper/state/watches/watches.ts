import { ErrorCode, EventType, Permission } from "../../protocol/codes.js";
import type { Acl } from "../access/acl.js";
import type { Caller, LocalSettings } from "../contract.js";
import { hasFairShare } from "../fair-share.js";
import { Cost, type Meter, type Steps } from "../slices.js";
import type { Nodes } from "../tree/nodes.js";
import type { ChangeListener } from "../tree/tree.js";
import { Ancestry } from "./ancestry.js";
import { WatchTable, type PathKey } from "./watch-table.js";

export const WatchKind = { Data: 0, Child: 1, Persistent: 2, Recursive: 3 } as const;
export type WatchKind = (typeof WatchKind)[keyof typeof WatchKind];
export const ALL_WATCH_KINDS: readonly WatchKind[] = Object.values(WatchKind);

/** Watches live on the heap. Each is charged its path and about what the tables spend on it. */
const WATCH_OVERHEAD_BYTES = 128;
/** A connection may have this much whatever the others have taken. */
const ASSURED_BYTES = 4096;
/** However large the heap is. It keeps the tables below the 2^24 entries that a `Map` can hold. */
const MAX_BYTES = 1024 * 2 ** 20;

/** The watches at the changed node itself that each event reaches. */
const KINDS_BY_EVENT: Readonly<Record<EventType, readonly WatchKind[]>> = {
  [EventType.Created]: [WatchKind.Data, WatchKind.Persistent],
  [EventType.DataChanged]: [WatchKind.Data, WatchKind.Persistent],
  [EventType.Deleted]: [WatchKind.Data, WatchKind.Child, WatchKind.Persistent],
  [EventType.ChildrenChanged]: [WatchKind.Child, WatchKind.Persistent],
};

/** An event, with the watchers that have not been told yet. */
interface Delivery {
  readonly type: EventType;
  readonly path: Buffer;
  readonly zxid: number;
  readonly acl: Acl;
  readonly callers: Iterator<Caller>;
}

/** The watches of this server's connections. They are not replicated. */
export class Watches implements ChangeListener {
  readonly #tables = ALL_WATCH_KINDS.map(() => new WatchTable());
  readonly #bytesByCaller = new Map<Caller, number>();
  readonly #local: Pick<LocalSettings, "maxWatchBytes">;
  readonly #meter: Meter;
  readonly #ancestry: Ancestry;
  /** Those of one change at most. */
  readonly #deliveries: Delivery[] = [];
  /** Callers that have gone, and whose watches are still being removed. */
  readonly #dropped = new Set<Caller>();
  #sweep: Steps<void> | undefined;
  #bytes = 0;
  #count = 0;
  #paths = 0;

  constructor(local: Pick<LocalSettings, "maxWatchBytes">, meter: Meter) {
    this.#local = local;
    this.#meter = meter;
    this.#ancestry = new Ancestry(this.#tables[WatchKind.Recursive], meter);
  }

  get bytes(): number {
    return this.#bytes;
  }

  counts(): { watches: number; paths: number; callers: number } {
    return { watches: this.#count, paths: this.#paths, callers: this.#bytesByCaller.size };
  }

  *all(): Generator<{ path: string; caller: Caller }> {
    for (const table of this.#tables) {
      for (const key of table.paths()) {
        const path = Buffer.from(key, "latin1").toString();
        for (const caller of table.callersOf(key)) if (!this.#dropped.has(caller)) yield { path, caller };
      }
    }
  }

  has(kind: WatchKind, caller: Caller, key: PathKey): boolean {
    return this.#tables[kind].has(caller, key);
  }

  add(kind: WatchKind, caller: Caller, key: PathKey): ErrorCode {
    if (this.has(kind, caller, key)) return ErrorCode.Ok;
    const cost = key.length + WATCH_OVERHEAD_BYTES;
    const callerBytes = (this.#bytesByCaller.get(caller) ?? 0) + cost;
    const leftBytes = Math.min(this.#local.maxWatchBytes ?? Infinity, MAX_BYTES) - this.#bytes - cost;
    if (callerBytes > ASSURED_BYTES && !hasFairShare(callerBytes, leftBytes)) return ErrorCode.BadArguments;
    if (!this.#isWatched(key)) this.#paths++;
    this.#tables[kind].add(caller, key);
    this.#charge(caller, key, 1);
    return ErrorCode.Ok;
  }

  /** The watch must exist. */
  remove(kind: WatchKind, caller: Caller, key: PathKey): void {
    this.#tables[kind].remove(caller, key);
    if (!this.#isWatched(key)) this.#paths--;
    this.#charge(caller, key, -1);
  }

  /** The caller hears of nothing more. Its watches go in the course of `sweep`. Returns whether it has any. */
  drop(caller: Caller): boolean {
    if (!this.#bytesByCaller.has(caller)) return false;
    this.#dropped.add(caller);
    return true;
  }

  /** Removes watches of dropped callers until the slice ends. Returns whether none are left. */
  sweep(): boolean {
    this.#sweep ??= this.#removeDropped();
    if (this.#sweep.next().done) this.#sweep = undefined;
    return this.#sweep === undefined;
  }

  /** Comes before the first change of each write. */
  beginWrite(): void {
    this.#ancestry.reset();
  }

  onChange(nodes: Nodes, type: EventType, node: number, zxid: number): void {
    if (this.#count === 0) return;
    this.#fire(nodes, type, node, zxid);
    this.#ancestry.leave(nodes, node);
    if (type !== EventType.DataChanged) this.#fire(nodes, EventType.ChildrenChanged, nodes.parent(node), zxid);
    this.deliver();
  }

  /** Tells the watchers of the last change. Returns false if the slice ends first, and goes on at the next call. */
  deliver(): boolean {
    const meter = this.#meter;
    for (; this.#deliveries.length > 0; this.#deliveries.shift()) {
      const { type, path, zxid, acl, callers } = this.#deliveries[0];
      for (;;) {
        if (meter.isSliceOver) return false;
        const next = callers.next();
        if (next.done) break;
        const caller = next.value;
        const { identities } = caller.session;
        meter.add(Cost.Event + (path.length >> 7) + (acl.comparisonsFor(identities, Permission.Read) >> 2));
        if (acl.allows(identities, Permission.Read) && !this.#dropped.has(caller)) caller.notify(type, path, zxid);
      }
    }
    return true;
  }

  *#removeDropped(): Steps<void> {
    for (const caller of this.#dropped) {
      for (const kind of ALL_WATCH_KINDS) {
        for (const key of this.#tables[kind].pathsOf(caller)) {
          this.remove(kind, caller, key);
          if (this.#meter.isSliceOver) yield;
        }
      }
      this.#dropped.delete(caller);
    }
  }

  #fire(nodes: Nodes, type: EventType, node: number, zxid: number): void {
    const kinds = KINDS_BY_EVENT[type];
    const isHashWatched = this.#mayWatch(kinds, nodes.pathHash(node));
    const reachesRecursive = type !== EventType.ChildrenChanged && !this.#tables[WatchKind.Recursive].isEmpty;
    if (!isHashWatched && !reachesRecursive) return;
    const ancestry = this.#ancestry;
    ancestry.moveTo(nodes, node);
    const above = reachesRecursive ? ancestry.watched : undefined;
    if (above === undefined && !(isHashWatched && this.#watchesLength(kinds, ancestry.pathLength))) return;
    const path = nodes.path(node);
    this.#meter.addPath(path.length);
    // A connection hears of a change once, however many of its watches match.
    const callers = new Set<Caller>();
    if (isHashWatched) this.#takeCallers(kinds, path.toString("latin1"), callers);
    for (let watched = above; watched !== undefined; watched = watched.next) {
      for (const caller of this.#tables[WatchKind.Recursive].callersOf(watched.key)) {
        this.#meter.add(Cost.Visit);
        callers.add(caller);
      }
    }
    if (callers.size > 0) this.#deliveries.push({ type, path, zxid, acl: nodes.acl(node), callers: callers.values() });
  }

  #takeCallers(kinds: readonly WatchKind[], key: PathKey, callers: Set<Caller>): void {
    for (const kind of kinds) {
      for (const caller of this.#tables[kind].callersOf(key)) {
        callers.add(caller);
        if (kind !== WatchKind.Persistent) this.remove(kind, caller, key);
      }
    }
  }

  #mayWatch(kinds: readonly WatchKind[], pathHash: number): boolean {
    for (const kind of kinds) if (this.#tables[kind].mayWatch(pathHash)) return true;
    return false;
  }

  #watchesLength(kinds: readonly WatchKind[], pathLength: number): boolean {
    for (const kind of kinds) if (this.#tables[kind].watchesLength(pathLength)) return true;
    return false;
  }

  #isWatched(key: PathKey): boolean {
    return this.#tables.some((table) => table.isWatched(key));
  }

  #charge(caller: Caller, key: PathKey, sign: number): void {
    this.#meter.add(Cost.Watch + (key.length >> 4));
    const cost = sign * (key.length + WATCH_OVERHEAD_BYTES);
    const callerBytes = (this.#bytesByCaller.get(caller) ?? 0) + cost;
    if (callerBytes === 0) this.#bytesByCaller.delete(caller);
    else this.#bytesByCaller.set(caller, callerBytes);
    this.#bytes += cost;
    this.#count += sign;
  }
}
