/** First in, first out. `Array.shift` copies a long array at each call. */
export class Queue<Item> {
  #slots = new Array<Item | undefined>(16);
  #head = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  push(item: Item): void {
    const slots = this.#slots;
    if (this.#size === slots.length) {
      this.#slots = slots.slice(this.#head).concat(slots.slice(0, this.#head), new Array<undefined>(slots.length));
      this.#head = 0;
    }
    this.#slots[(this.#head + this.#size++) & (this.#slots.length - 1)] = item;
  }

  shift(): Item | undefined {
    if (this.#size === 0) return undefined;
    const item = this.#slots[this.#head];
    this.#slots[this.#head] = undefined;
    this.#head = (this.#head + 1) & (this.#slots.length - 1);
    this.#size--;
    return item;
  }
}
