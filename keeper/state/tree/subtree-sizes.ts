import type { QuotaUsage } from "../../protocol/quota.js";
import { Cost, type Meter, type Steps } from "../slices.js";
import { NONE } from "./layout.js";
import type { Nodes } from "./nodes.js";

interface Size {
  count: number;
  bytes: number;
  readonly holder: number;
}

/**
 * The sizes of chosen subtrees, counted once and then kept up to date with each change, including those that roll back.
 * It is only a cache of what a walk would find, so it is in no digest or snapshot, and servers need not agree on what it holds.
 */
export class SubtreeSizes {
  readonly #nodes: Nodes;
  readonly #meter: Meter;
  readonly #byTop = new Map<number, Size>();
  readonly #topByHolder = new Map<number, number>();

  constructor(nodes: Nodes, meter: Meter) {
    this.#nodes = nodes;
    this.#meter = meter;
  }

  get(top: number): QuotaUsage | undefined {
    return this.#byTop.get(top);
  }

  /** The size is then kept for as long as both `top` and the node `holder` exist. */
  *count(top: number, holder: number): Steps<QuotaUsage> {
    const nodes = this.#nodes;
    const size = { count: 0, bytes: 0, holder };
    for (let node = top; node !== NONE; node = nodes.nextInSubtree(node, top)) {
      if (this.#meter.isSliceOver) yield;
      this.#meter.add(Cost.Visit);
      size.count++;
      size.bytes += nodes.dataBytes(node);
    }
    this.#forget(top);
    this.#forget(this.#topByHolder.get(holder) ?? NONE);
    this.#byTop.set(top, size);
    this.#topByHolder.set(holder, top);
    return size;
  }

  /** Adds a node's data, and `count` nodes, to the subtrees that it is in. With a `sign` of -1 it takes them away. */
  tally(node: number, count: number, sign: number): void {
    if (this.#byTop.size === 0) return;
    const bytes = this.#nodes.dataBytes(node);
    for (let at = node; at !== NONE; at = this.#nodes.parent(at)) {
      this.#meter.add(Cost.Visit);
      const size = this.#byTop.get(at);
      if (size === undefined) continue;
      size.count += sign * count;
      size.bytes += sign * bytes;
    }
  }

  /** Its number may now be given to another node. */
  onFreed(node: number): void {
    if (this.#byTop.size === 0) return;
    this.#forget(node);
    this.#forget(this.#topByHolder.get(node) ?? NONE);
  }

  #forget(top: number): void {
    const size = this.#byTop.get(top);
    if (size === undefined) return;
    this.#byTop.delete(top);
    this.#topByHolder.delete(size.holder);
  }
}
