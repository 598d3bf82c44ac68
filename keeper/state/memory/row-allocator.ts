import { PAGE_BITS, PAGE_ROWS, type Rows } from "./rows.js";

const NO_ROW = 0;

class PageUse {
  used = 0;
  /** Rows of the page from here on have not been handed out since it was made. */
  untouched = 0;
  firstFreed = NO_ROW;
}

/**
 * Hands out the numbers of rows, never 0. It takes them from the lowest page with room, so that the high pages of a
 * table that has shrunk run empty and can be given back.
 */
export class RowAllocator {
  readonly #rows: Rows;
  readonly #linkField: number;
  readonly #pages = [Object.assign(new PageUse(), { used: 1, untouched: 1 })];
  /** No page below this one has room. */
  #lowestOpen = 0;
  #end = 1;
  #usedRows = 0;
  #freedRows = 0;

  /** A freed row holds the number of the next freed one in `linkField`. */
  constructor(rows: Rows, linkField: number) {
    this.#rows = rows;
    this.#linkField = linkField;
    rows.reserve(1);
  }

  /** No row in use has this number or a higher one. */
  get end(): number {
    return this.#end;
  }

  get usedRows(): number {
    return this.#usedRows;
  }

  /** Those that are free and still take memory. */
  get freedRows(): number {
    return this.#freedRows;
  }

  take(): number {
    while (this.#pages[this.#lowestOpen].used === PAGE_ROWS) {
      if (++this.#lowestOpen === this.#pages.length) this.#pages.push(new PageUse());
    }
    const page = this.#pages[this.#lowestOpen];
    page.used++;
    this.#usedRows++;
    let row = page.firstFreed;
    if (row !== NO_ROW) {
      page.firstFreed = this.#rows.int(row, this.#linkField);
      this.#freedRows--;
      return row;
    }
    if (page.untouched === 0) this.#rows.restorePage(this.#lowestOpen);
    row = this.#lowestOpen * PAGE_ROWS + page.untouched++;
    if (row >= this.#end) this.#rows.reserve((this.#end = row + 1));
    return row;
  }

  free(row: number): void {
    const index = row >>> PAGE_BITS;
    const page = this.#pages[index];
    this.#rows.setInt(row, this.#linkField, page.firstFreed);
    page.firstFreed = row;
    page.used--;
    this.#usedRows--;
    this.#freedRows++;
    if (index < this.#lowestOpen) this.#lowestOpen = index;
  }

  /** The rows of those pages read as zeros from then on. */
  releaseEmptyPages(): void {
    if (this.#freedRows === 0) return;
    for (const [index, page] of this.#pages.entries()) {
      // The page that is next in line stays, or one row that comes and goes would make and drop it again and again.
      if (page.used > 0 || page.untouched === 0 || index === this.#lowestOpen) continue;
      this.#freedRows -= page.untouched;
      this.#pages[index] = new PageUse();
      this.#rows.releasePage(index);
    }
  }
}
