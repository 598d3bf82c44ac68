import { mix, mixBytes, spread } from "../hashing.js";
import { Rows } from "../memory/rows.js";
import { Int, NONE } from "./layout.js";
import type { Nodes } from "./nodes.js";

const MIN_BUCKETS = 16;
const MERGES_PER_STEP = 65536;

/**
 * Finds a node by its parent and name. It grows by linear hashing, a bucket split for each node added, so there is
 * never a pause to rehash. The seed keeps clients from choosing names that collide.
 */
export class NameIndex {
  readonly #nodes: Nodes;
  readonly #seed: number;
  readonly #heads: Rows;
  #buckets: number;
  /** The smallest mask that covers every bucket. */
  #mask: number;
  #size = 0;

  constructor(nodes: Nodes, seed: number, expectedNodes: number) {
    this.#nodes = nodes;
    this.#heads = new Rows(4, nodes.arenas);
    this.#seed = spread(seed | 0);
    this.#buckets = Math.max(MIN_BUCKETS, expectedNodes);
    this.#mask = -1 >>> Math.clz32(this.#buckets - 1);
    this.#heads.reserve(this.#buckets);
  }

  hash(parent: number, bytes: Buffer, start: number, end: number): number {
    return spread(mixBytes(mix(this.#seed, parent), bytes, start, end));
  }

  find(parent: number, bytes: Buffer, start: number, end: number): number {
    const nodes = this.#nodes;
    const hash = this.hash(parent, bytes, start, end);
    let node = this.#heads.int(this.#bucketOf(hash), 0);
    for (; node !== NONE; node = nodes.rows.int(node, Int.NextInChain)) {
      if (nodes.rows.int(node, Int.IndexHash) !== hash) continue;
      if (nodes.parent(node) === parent && nodes.hasName(node, bytes, start, end)) break;
    }
    return node;
  }

  /** The node's row holds its `hash` already. */
  add(node: number): void {
    if (this.#buckets < ++this.#size) this.#split();
    this.#push(node);
  }

  /** Adds the nodes from `first` up to `end`. The loop is kept short, so that their cache misses overlap. */
  addAll(first: number, end: number): void {
    this.#size += end - first;
    while (this.#buckets < this.#size) this.#split();
    for (let node = first; node < end; node++) this.#push(node);
  }

  remove(node: number): void {
    const rows = this.#nodes.rows;
    const bucket = this.#bucketOf(rows.int(node, Int.IndexHash));
    const next = rows.int(node, Int.NextInChain);
    this.#size--;
    let before = this.#heads.int(bucket, 0);
    if (before === node) return this.#heads.setInt(bucket, 0, next);
    while (rows.int(before, Int.NextInChain) !== node) before = rows.int(before, Int.NextInChain);
    rows.setInt(before, Int.NextInChain, next);
  }

  /** One bounded step of giving back buckets, once there are over twice as many as the nodes need. */
  compact(): void {
    const wanted = Math.max(MIN_BUCKETS, 2 * this.#size, this.#buckets - MERGES_PER_STEP);
    while (this.#buckets > wanted) this.#merge();
    this.#heads.shrink(this.#buckets);
  }

  #bucketOf(hash: number): number {
    const bucket = hash & this.#mask;
    return bucket < this.#buckets ? bucket : bucket & (this.#mask >>> 1);
  }

  #push(node: number): void {
    const row = this.#nodes.rows.ints(node);
    const at = this.#nodes.rows.start(node);
    const bucket = this.#bucketOf(row[at + Int.IndexHash]);
    const heads = this.#heads.ints(bucket);
    const head = this.#heads.start(bucket);
    row[at + Int.NextInChain] = heads[head];
    heads[head] = node;
  }

  #split(): void {
    const added = this.#buckets++;
    this.#heads.reserve(this.#buckets);
    if (added > this.#mask) this.#mask = this.#mask * 2 + 1;
    this.#rehash(added & (this.#mask >>> 1));
  }

  #merge(): void {
    const removed = --this.#buckets;
    if (removed - 1 <= this.#mask >>> 1) this.#mask >>>= 1;
    this.#rehash(removed);
  }

  #rehash(source: number): void {
    let node = this.#heads.int(source, 0);
    this.#heads.setInt(source, 0, NONE);
    while (node !== NONE) {
      const next = this.#nodes.rows.int(node, Int.NextInChain);
      this.#push(node);
      node = next;
    }
  }
}
