/** The latest items of a sequence, up to about a number of bytes. */
export class Window<Item> {
  readonly #limitBytes: number;
  readonly #sizeOf: (item: Item) => number;
  readonly #items: Item[] = [];
  #bytes = 0;

  constructor(limitBytes: number, sizeOf: (item: Item) => number) {
    this.#limitBytes = limitBytes;
    this.#sizeOf = sizeOf;
  }

  /** Oldest first. */
  get items(): readonly Item[] {
    return this.#items;
  }

  push(item: Item): void {
    this.#items.push(item);
    this.#bytes += this.#sizeOf(item);
    if (this.#bytes <= this.#limitBytes) return;
    // An eighth at a time, so that the rest is seldom moved.
    let count = 0;
    while (this.#bytes > (this.#limitBytes * 7) / 8) this.#bytes -= this.#sizeOf(this.#items[count++]);
    this.#items.splice(0, count);
  }

  pop(): Item | undefined {
    const item = this.#items.pop();
    if (item !== undefined) this.#bytes -= this.#sizeOf(item);
    return item;
  }
}
