import type { Rows } from "../memory/rows.js";
import { NONE } from "./layout.js";

/** Lists of rows, each known by its first row. That one points back at the last, so appending needs no walk. */
export class LinkedLists {
  readonly #rows: Rows;
  readonly #nextField: number;
  readonly #previousField: number;

  constructor(rows: Rows, nextField: number, previousField: number) {
    this.#rows = rows;
    this.#nextField = nextField;
    this.#previousField = previousField;
  }

  /** Returns the first row from now on. */
  append(first: number, row: number): number {
    const rows = this.#rows;
    rows.setInt(row, this.#nextField, NONE);
    if (first === NONE) {
      rows.setInt(row, this.#previousField, row);
      return row;
    }
    const last = rows.int(first, this.#previousField);
    rows.setInt(last, this.#nextField, row);
    rows.setInt(row, this.#previousField, last);
    rows.setInt(first, this.#previousField, row);
    return first;
  }

  /** Returns the first row from now on. */
  remove(first: number, row: number): number {
    const rows = this.#rows;
    const next = rows.int(row, this.#nextField);
    const previous = rows.int(row, this.#previousField);
    rows.setInt(next === NONE ? first : next, this.#previousField, previous);
    if (row === first) return next;
    rows.setInt(previous, this.#nextField, next);
    return first;
  }
}
