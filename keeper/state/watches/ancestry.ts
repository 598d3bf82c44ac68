import { NONE, ROOT } from "../tree/layout.js";
import type { Nodes } from "../tree/nodes.js";
import type { Meter } from "../slices.js";
import type { PathKey, WatchTable } from "./watch-table.js";

/** The paths from a node up to the root that have a recursive watch, nearest first. */
export interface WatchedAncestor {
  readonly node: number;
  readonly key: PathKey;
  readonly next: WatchedAncestor | undefined;
}

/**
 * What watches need to know of a changed node's ancestors, kept from one change of a write to the next. A recursive
 * remove goes from a node to its sibling or parent, so a walk to the root for each would cost the square of the depth.
 */
export class Ancestry {
  watched: WatchedAncestor | undefined;
  readonly #recursive: WatchTable;
  readonly #meter: Meter;
  readonly #way: number[] = [];
  #node = NONE;
  /** Not counting the root's slash. */
  #length = 0;

  constructor(recursive: WatchTable, meter: Meter) {
    this.#recursive = recursive;
    this.#meter = meter;
  }

  get pathLength(): number {
    return Math.max(1, this.#length);
  }

  /** Nodes and watches may change between writes. */
  reset(): void {
    this.#node = NONE;
    this.#length = 0;
    this.watched = undefined;
  }

  moveTo(nodes: Nodes, node: number): void {
    const way = this.#way;
    let at = node;
    for (; at !== this.#node && at !== NONE; at = nodes.parent(at)) way.push(at);
    if (at === NONE) this.reset();
    this.#meter.add(way.length);
    while (way.length > 0) this.#enter(nodes, way.pop() ?? NONE);
  }

  /** Steps up to the parent, if this is the node that it is at. */
  leave(nodes: Nodes, node: number): void {
    if (node !== this.#node) return;
    if (node === ROOT) return this.reset();
    if (this.watched?.node === node) this.watched = this.watched.next;
    this.#length -= 1 + nodes.nameLength(node);
    this.#node = nodes.parent(node);
  }

  #enter(nodes: Nodes, node: number): void {
    this.#node = node;
    if (node !== ROOT) this.#length += 1 + nodes.nameLength(node);
    const table = this.#recursive;
    if (!table.mayWatch(nodes.pathHash(node)) || !table.watchesLength(this.pathLength)) return;
    const key = nodes.path(node).toString("latin1");
    this.#meter.addPath(key.length);
    if (table.isWatched(key)) this.watched = { node, key, next: this.watched };
  }
}
