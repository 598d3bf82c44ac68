import { Rows } from "../memory/rows.js";
import { ExtraInt, Kind, NONE } from "./layout.js";
import type { Nodes } from "./nodes.js";

const DUE_MS = 0;
const NODE = 2;

/** The time from which a node may be reaped, which for most is never. */
export function dueMs(nodes: Nodes, node: number): number {
  if (nodes.firstChild(node) !== NONE) return Infinity;
  const kind = nodes.kind(node);
  if (kind === Kind.Ttl) return nodes.mtime(node) + nodes.ttlMs(node) + 1;
  return kind === Kind.Container && nodes.childrenCreated(node) > 0 ? -Infinity : Infinity;
}

/** Containers and TTL nodes in a binary heap, the earliest due first. Positions count from 1. */
export class DueQueue {
  readonly #nodes: Nodes;
  readonly #heap = new Rows(16);
  #size = 0;

  constructor(nodes: Nodes) {
    this.#nodes = nodes;
  }

  /** Adds the node, or moves it after a change. */
  update(node: number): void {
    let position = this.#nodes.extraInt(node, ExtraInt.DuePosition);
    if (position === 0) {
      position = ++this.#size;
      this.#heap.reserve(position + 1);
    }
    this.#settle(position, node, dueMs(this.#nodes, node));
  }

  remove(node: number): void {
    const position = this.#nodes.extraInt(node, ExtraInt.DuePosition);
    const last = this.#size--;
    if (position !== last) this.#settle(position, this.#heap.int(last, NODE), this.#dueAt(last));
    this.#nodes.setExtraInt(node, ExtraInt.DuePosition, 0);
  }

  *due(nowMs: number): Generator<number> {
    const positions = [1];
    for (const position of positions) {
      if (position > this.#size || this.#dueAt(position) > nowMs) continue;
      yield this.#heap.int(position, NODE);
      positions.push(2 * position, 2 * position + 1);
    }
  }

  #dueAt(position: number): number {
    return this.#heap.double(position, DUE_MS);
  }

  /** Fills the hole at `start`, moving it up or down to where `due` belongs. */
  #settle(start: number, node: number, due: number): void {
    let hole = start;
    for (;;) {
      let other = hole >>> 1;
      if (other === 0 || this.#dueAt(other) <= due) {
        other = 2 * hole;
        if (other < this.#size && this.#dueAt(other + 1) < this.#dueAt(other)) other++;
        if (other > this.#size || this.#dueAt(other) >= due) break;
      }
      this.#place(hole, this.#heap.int(other, NODE), this.#dueAt(other));
      hole = other;
    }
    this.#place(hole, node, due);
  }

  #place(position: number, node: number, due: number): void {
    this.#heap.setDouble(position, DUE_MS, due);
    this.#heap.setInt(position, NODE, node);
    this.#nodes.setExtraInt(node, ExtraInt.DuePosition, position);
  }
}
