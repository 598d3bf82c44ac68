import type { Arenas, Extent } from "./arenas.js";

export const PAGE_BITS = 14;
export const PAGE_ROWS = 1 << PAGE_BITS;
const ROW_MASK = PAGE_ROWS - 1;
const FIRST_ROWS = 16;

/**
 * Rows of numbers outside the heap, zero at first. A field is an index into the row, seen as 32-bit integers or as
 * doubles. The first page doubles until it is full and later ones are added whole, so a small table is small and a
 * large one is never copied.
 */
export class Rows {
  readonly #intsPerRow: number;
  readonly #ints: Int32Array[] = [];
  readonly #doubles: Float64Array[] = [];
  readonly #arenas: Arenas | undefined;
  readonly #extents: (Extent | undefined)[] = [];
  /** Stands in for every released page. */
  #zeros: Int32Array | undefined;
  #capacity = 0;

  /** `rowBytes` is a multiple of 4, and of 8 if the row holds doubles. */
  constructor(rowBytes: number, arenas?: Arenas) {
    this.#arenas = arenas;
    this.#intsPerRow = rowBytes / 4;
  }

  int(row: number, field: number): number {
    return this.#ints[row >>> PAGE_BITS][(row & ROW_MASK) * this.#intsPerRow + field];
  }

  setInt(row: number, field: number, value: number): void {
    this.#ints[row >>> PAGE_BITS][(row & ROW_MASK) * this.#intsPerRow + field] = value;
  }

  double(row: number, field: number): number {
    return this.#doubles[row >>> PAGE_BITS][(row & ROW_MASK) * (this.#intsPerRow >> 1) + field];
  }

  setDouble(row: number, field: number, value: number): void {
    this.#doubles[row >>> PAGE_BITS][(row & ROW_MASK) * (this.#intsPerRow >> 1) + field] = value;
  }

  clear(row: number): void {
    const ints = this.ints(row);
    for (let at = this.start(row), end = at + this.#intsPerRow; at < end; at++) ints[at] = 0;
  }

  /** With `doubles` and `start`, for code that visits many fields of one row. `reserve` or compacting may replace the page. */
  ints(row: number): Int32Array {
    return this.#ints[row >>> PAGE_BITS];
  }

  doubles(row: number): Float64Array {
    return this.#doubles[row >>> PAGE_BITS];
  }

  /** Where the row starts in `ints`, and twice where it starts in `doubles`. */
  start(row: number): number {
    return (row & ROW_MASK) * this.#intsPerRow;
  }

  /** Makes rows 0 to `count` - 1 usable. */
  reserve(count: number): void {
    while (this.#capacity < count) this.#grow();
  }

  /** Gives back the pages that hold none of the first `count` rows. The first page always stays. */
  shrink(count = 0): void {
    if (this.#capacity <= PAGE_ROWS) return;
    const pages = Math.min(Math.max(1, Math.ceil(count / PAGE_ROWS)), this.#ints.length);
    for (const extent of this.#extents.splice(pages)) if (extent !== undefined) this.#arenas?.free(extent);
    this.#ints.length = this.#doubles.length = pages;
    this.#capacity = pages * PAGE_ROWS;
  }

  /** Gives back a page other than the first. Its rows read as zeros, and must not be written until `restorePage`. */
  releasePage(page: number): void {
    const extent = this.#extents[page];
    if (extent !== undefined) this.#arenas?.free(extent);
    this.#extents[page] = undefined;
    this.#setPage(page, (this.#zeros ??= new Int32Array(PAGE_ROWS * this.#intsPerRow)));
  }

  restorePage(page: number): void {
    if (this.#zeros !== undefined && this.#ints[page] === this.#zeros) this.#addPage(page);
  }

  #grow(): void {
    if (this.#capacity >= PAGE_ROWS) {
      this.#addPage(this.#ints.length);
      this.#capacity += PAGE_ROWS;
      return;
    }
    this.#capacity = Math.max(this.#capacity * 2, FIRST_ROWS);
    const ints = new Int32Array(new ArrayBuffer(this.#capacity * this.#intsPerRow * 4));
    if (this.#ints.length > 0) ints.set(this.#ints[0]);
    this.#setPage(0, ints);
  }

  #addPage(page: number): void {
    const length = PAGE_ROWS * this.#intsPerRow;
    if (this.#arenas === undefined) return this.#setPage(page, new Int32Array(length));
    const view = (): void => this.#setPage(page, new Int32Array(extent.memory, extent.offset, length));
    const extent = (this.#extents[page] = this.#arenas.allocate(length * 4, view));
    view();
  }

  #setPage(page: number, ints: Int32Array): void {
    this.#ints[page] = ints;
    this.#doubles[page] = new Float64Array(ints.buffer, ints.byteOffset, ints.length >> 1);
  }
}
