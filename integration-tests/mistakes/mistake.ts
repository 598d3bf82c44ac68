/** A mistake is a few replacements in the text of the sources. They are made on the way into a bundle, never on disk. */

export interface Replacement {
  /** From the project's root. */
  readonly path: string;
  /** Must occur exactly once. */
  readonly from: string;
  /** `$&` stands for the text that is replaced. */
  readonly to: string;
}

/** What catches a mistake: a configuration of the search, a range of the simulator's seeds, or a scripted test. */
export type Catcher =
  | { readonly search: string }
  | { readonly seeds: readonly [number, number] }
  | { readonly file: string; readonly test: string; readonly because: string };

export interface Mistake {
  readonly name: string;
  readonly what: string;
  readonly replacements: readonly Replacement[];
  readonly catcher: Catcher;
}

/** `file` is under raft/, without its ending. */
export function replace(file: string, from: string, to: string): Replacement {
  return { path: `raft/${file}.ts`, from, to };
}

export const NO_ASSERTIONS = replace("core/invariant", "if (!holds)", "if (false)");

export function plant(replacements: readonly Replacement[], path: string, source: string): string {
  for (const { from, to } of replacements.filter((replacement) => replacement.path === path)) {
    const matches = source.split(from).length - 1;
    if (matches !== 1) throw new Error(`${path} has ${matches} matches, and not one, for: ${from}`);
    source = source.replace(from, to);
  }
  return source;
}
