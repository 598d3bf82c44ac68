import { posix } from "node:path";

const MAX_INT = 2 ** 31 - 1;

export function resolvePath(directory: string, path: string): string {
  return posix.resolve(directory, path);
}

/** The words after a command's name. The shell has checked their number against the command's usage. */
export class Arguments {
  readonly #words: readonly Buffer[];
  readonly #directory: string;

  constructor(words: readonly Buffer[], directory: string) {
    this.#words = words;
    this.#directory = directory;
  }

  get count(): number {
    return this.#words.length;
  }

  bytes(index: number): Buffer {
    return this.#words[index];
  }

  text(index: number): string {
    return this.#words[index].toString();
  }

  /**
   * A missing path means the current directory. An empty one is refused, since it usually comes from an unset variable
   * in a script.
   */
  path(index: number): string {
    if (index >= this.count) return this.#directory;
    if (this.#words[index].length === 0) throw new Error("A path cannot be empty");
    return resolvePath(this.#directory, this.text(index));
  }

  integer(index: number, name: string, least: number): number | undefined {
    if (index >= this.count) return undefined;
    const text = this.text(index);
    if (/^-?\d+$/.test(text) && Number(text) >= least && Number(text) <= MAX_INT) return Number(text);
    throw new Error(`The ${name} must be a whole number from ${least} to ${MAX_INT}, not "${text}"`);
  }
}
