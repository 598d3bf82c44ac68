/** Counts the nodes that share a fault or an oddity, so that a million of them make one line. */
const MAX_EXAMPLES = 3;
const MAX_EXAMPLE_CHARACTERS = 200;

export class Findings {
  readonly #byText = new Map<string, { count: number; examples: string[] }>();

  add(text: string, path: string): void {
    const finding = this.#byText.get(text) ?? { count: 0, examples: [] };
    this.#byText.set(text, finding);
    if (finding.count++ < MAX_EXAMPLES) finding.examples.push(JSON.stringify(path.slice(0, MAX_EXAMPLE_CHARACTERS)));
  }

  lines(): string[] {
    return [...this.#byText].map(([text, { count, examples }]) => `${text}: ${count}, as at ${examples.join(", ")}`);
  }
}
