import { ErrorCode, EventType, Permission } from "../../protocol/codes.js";
import type { Caller, LocalSettings } from "../contract.js";
import { hasFairShare } from "../fair-share.js";
import { NONE } from "../tree/layout.js";
import type { Nodes } from "../tree/nodes.js";
import type { ChangeListener } from "../tree/tree.js";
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

/** The watches of this server's connections. They are not replicated. */
export class Watches implements ChangeListener {
  readonly #tables = ALL_WATCH_KINDS.map(() => new WatchTable());
  readonly #bytesByCaller = new Map<Caller, number>();
  readonly #local: Pick<LocalSettings, "maxWatchBytes">;
  #bytes = 0;
  #count = 0;
  #paths = 0;

  constructor(local: Pick<LocalSettings, "maxWatchBytes">) {
    this.#local = local;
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
        for (const caller of table.callersOf(key)) yield { path, caller };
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

  drop(caller: Caller): void {
    for (const table of this.#tables) {
      for (const key of table.drop(caller)) {
        this.#count--;
        if (!this.#isWatched(key)) this.#paths--;
      }
    }
    this.#bytes -= this.#bytesByCaller.get(caller) ?? 0;
    this.#bytesByCaller.delete(caller);
  }

  onChange(nodes: Nodes, type: EventType, node: number, zxid: number): void {
    if (this.#count === 0) return;
    this.#fire(nodes, type, node, zxid);
    if (type !== EventType.DataChanged) this.#fire(nodes, EventType.ChildrenChanged, nodes.parent(node), zxid);
  }

  #fire(nodes: Nodes, type: EventType, node: number, zxid: number): void {
    const recursive = type !== EventType.ChildrenChanged && this.#mayWatchFromAbove(nodes, node);
    if (!recursive && !this.#mayWatch(KINDS_BY_EVENT[type], nodes.pathHash(node))) return;
    const path = nodes.path(node);
    const key = path.toString("latin1");
    // A connection hears of a change once, however many of its watches match.
    const callers = new Set<Caller>();
    for (const kind of KINDS_BY_EVENT[type]) {
      for (const caller of this.#tables[kind].callersOf(key)) {
        callers.add(caller);
        if (kind !== WatchKind.Persistent) this.remove(kind, caller, key);
      }
    }
    if (recursive) this.#addRecursiveCallers(nodes, node, key, callers);
    const acl = nodes.acl(node);
    for (const caller of callers) {
      if (acl.allows(caller.session.identities, Permission.Read)) caller.notify(type, path, zxid);
    }
  }

  #mayWatch(kinds: readonly WatchKind[], pathHash: number): boolean {
    for (const kind of kinds) if (this.#tables[kind].mayWatch(pathHash)) return true;
    return false;
  }

  #mayWatchFromAbove(nodes: Nodes, node: number): boolean {
    const table = this.#tables[WatchKind.Recursive];
    if (table.isEmpty) return false;
    for (let at = node; at !== NONE; at = nodes.parent(at)) if (table.mayWatch(nodes.pathHash(at))) return true;
    return false;
  }

  #addRecursiveCallers(nodes: Nodes, node: number, key: PathKey, callers: Set<Caller>): void {
    const table = this.#tables[WatchKind.Recursive];
    for (let at = node, length = key.length; at !== NONE; length -= nodes.nameLength(at) + 1, at = nodes.parent(at)) {
      if (!table.mayWatch(nodes.pathHash(at))) continue;
      for (const caller of table.callersOf(key.slice(0, Math.max(1, length)))) callers.add(caller);
    }
  }

  #isWatched(key: PathKey): boolean {
    return this.#tables.some((table) => table.isWatched(key));
  }

  #charge(caller: Caller, key: PathKey, sign: number): void {
    const cost = sign * (key.length + WATCH_OVERHEAD_BYTES);
    const callerBytes = (this.#bytesByCaller.get(caller) ?? 0) + cost;
    if (callerBytes === 0) this.#bytesByCaller.delete(caller);
    else this.#bytesByCaller.set(caller, callerBytes);
    this.#bytes += cost;
    this.#count += sign;
  }
}
