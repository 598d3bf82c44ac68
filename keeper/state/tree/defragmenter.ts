import { Int, Kind, NONE, ROOT } from "./layout.js";
import type { Nodes } from "./nodes.js";

/** A pass over all nodes is not worth less than this, or than a few bytes for each row that it visits. */
const MIN_GAIN_BYTES = 4 * 2 ** 20;
const MIN_GAIN_BYTES_PER_ROW = 8;
const STEPS_BETWEEN_PASSES = 10;
const ROWS_PER_STEP = 32768;
const BYTES_PER_STEP = 8 * 2 ** 20;

/** Moves names and values out of sparse pages, so that the few nodes left after many deletions do not keep them all. */
export class Defragmenter {
  readonly #nodes: Nodes;
  /** The next row to visit, or NONE between passes. */
  #cursor = NONE;
  #restedSteps = 0;

  constructor(nodes: Nodes) {
    this.#nodes = nodes;
  }

  step(): void {
    const nodes = this.#nodes;
    if (this.#cursor === NONE && !this.#begin()) return;
    const stop = Math.min(this.#cursor + ROWS_PER_STEP, nodes.end);
    for (let movedBytes = 0; this.#cursor < stop && movedBytes < BYTES_PER_STEP; this.#cursor++) {
      if (nodes.kind(this.#cursor) === Kind.Free) continue;
      movedBytes += this.#relocate(Int.NameAddress) + this.#relocate(Int.DataAddress);
    }
    if (this.#cursor < nodes.end) return;
    this.#cursor = NONE;
    nodes.slabs.endDraining();
  }

  #begin(): boolean {
    if (++this.#restedSteps < STEPS_BETWEEN_PASSES) return false;
    this.#restedSteps = 0;
    const { slabs, end } = this.#nodes;
    if (!slabs.beginDraining(Math.max(MIN_GAIN_BYTES, MIN_GAIN_BYTES_PER_ROW * end))) return false;
    this.#cursor = ROOT;
    return true;
  }

  /** Returns how many bytes it moved. */
  #relocate(addressField: number): number {
    const { rows, slabs } = this.#nodes;
    const address = rows.int(this.#cursor, addressField);
    const moved = slabs.relocate(address);
    if (moved === address) return 0;
    rows.setInt(this.#cursor, addressField, moved);
    return slabs.length(moved);
  }
}
