const PAGE_BITS = 14;
const PAGE_ROWS = 1 << PAGE_BITS;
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
  #capacity = 0;

  /** `rowBytes` is a multiple of 4, and of 8 if the row holds doubles. */
  constructor(rowBytes: number) {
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

  /** With `doubles` and `start`, for code that visits many fields of one row. `reserve` may replace the page. */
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

  /** Gives back all pages but the first. */
  shrink(): void {
    if (this.#capacity <= PAGE_ROWS) return;
    this.#ints.length = this.#doubles.length = 1;
    this.#capacity = PAGE_ROWS;
  }

  #grow(): void {
    const page = this.#capacity >>> PAGE_BITS;
    const rows = Math.min(Math.max(this.#capacity * 2, FIRST_ROWS), PAGE_ROWS);
    const ints = new Int32Array(new ArrayBuffer(rows * this.#intsPerRow * 4));
    if (page < this.#ints.length) ints.set(this.#ints[page]);
    this.#ints[page] = ints;
    this.#doubles[page] = new Float64Array(ints.buffer);
    this.#capacity = page * PAGE_ROWS + rows;
  }
}
