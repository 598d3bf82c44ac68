/** Gives each distinct value a small number, so that a state of the search is a short list of numbers. */
export class Numbering<Value> {
  readonly values: Value[] = [];
  readonly #numbers = new Map<string, number>();

  /** Values with equal keys share a number, and the first of them stands for all. */
  numberOf(value: Value, key: string = JSON.stringify(value)): number {
    let number = this.#numbers.get(key);
    if (number === undefined) this.#numbers.set(key, (number = this.values.push(value) - 1));
    return number;
  }
}
