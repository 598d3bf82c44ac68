import { createRequire } from "node:module";
import type * as Yaml from "yaml";
import { configError, createElement, MAX_DEPTH, type Element } from "./element.js";
import { parseLeniently } from "./yaml-syntax.js";

/** Aliases of aliases could otherwise expand a small file without bound. */
const MAX_NODES = 200_000;

/** Returns the implied root element, or undefined if there is nothing but comments and white space. */
export function parseYaml(text: string, file: string, warnings: string[]): Element | undefined {
  // Loaded on first use: it costs every start tens of milliseconds and several megabytes.
  const yaml = createRequire(import.meta.url)("yaml") as typeof Yaml;
  if (/^\s*```/.test(text)) throw configError(file, "starts with a Markdown code fence; remove the ``` lines");
  // Text copied from a web page has no-break spaces where YAML needs plain ones.
  return new YamlReader(
    yaml,
    text.replace(/^[ \u00a0-]+|:\u00a0/gm, (gap) => gap.replaceAll("\u00a0", " ")),
    file,
  ).root(warnings);
}

class YamlReader {
  readonly #yaml: typeof Yaml;
  readonly #file: string;
  readonly #lines: Yaml.LineCounter;
  readonly #document: Yaml.Document;
  readonly #laterDocuments: Yaml.Document[];
  readonly #aliasTargets = new Map<Yaml.Alias, unknown>();
  #nodes = 0;

  constructor(yaml: typeof Yaml, text: string, file: string) {
    this.#yaml = yaml;
    this.#file = file;
    const { first, later, lines } = parseLeniently(yaml, text);
    this.#lines = lines;
    this.#document = first;
    this.#laterDocuments = later;
  }

  root(warnings: string[]): Element | undefined {
    const [error] = this.#document.errors;
    if (error !== undefined) throw configError(this.#originAt(error.pos[0]), `is not valid YAML: ${error.message}`);
    const ignored = this.#laterDocuments.find(
      ({ contents, errors }) => errors.length > 0 || this.#yaml.isCollection(contents) || this.#textOf(contents),
    );
    if (ignored !== undefined) {
      const origin = this.#originOf(ignored.contents);
      warnings.push(`${origin}: what follows the line --- is NOT in force: only a file's first YAML document is read`);
    }
    const root = createElement("clickhouse", this.#file);
    this.#fill(root, this.#document.contents, 0);
    if (root.text !== "") throw configError(this.#file, "holds neither XML nor a YAML map of settings");
    const [first, second] = root.children;
    return second === undefined && (first === undefined || first.name === "clickhouse") ? first : root;
  }

  #originAt(offset: number): string {
    return `${this.#file}:${this.#lines.linePos(offset).line}`;
  }

  #originOf(node: unknown): string {
    return this.#yaml.isNode(node) && node.range ? this.#originAt(node.range[0]) : this.#file;
  }

  #resolve(node: unknown): unknown {
    if (!this.#yaml.isAlias(node)) return node;
    const target = this.#aliasTargets.get(node) ?? node.resolve(this.#document);
    if (target === undefined) {
      throw configError(this.#originOf(node), "an alias has no anchor; put a value that starts with * in quotes");
    }
    this.#aliasTargets.set(node, target);
    return target;
  }

  #textOf(node: unknown): string {
    if (!this.#yaml.isScalar(node)) return "";
    const text = String(node.value ?? "");
    return node.type === "PLAIN" && node.tag === undefined && /^(~|null|Null|NULL)$/.test(text) ? "" : text;
  }

  #count(origin: string, depth: number): void {
    if (depth > MAX_DEPTH) throw configError(origin, `is nested more than ${MAX_DEPTH} deep`);
    if (++this.#nodes > MAX_NODES) throw configError(this.#file, `expands to more than ${MAX_NODES} settings`);
  }

  /** A list in a list, as an alias of a list makes, adds its items to the outer one. */
  #flatten(list: Yaml.YAMLSeq, depth: number): unknown[] {
    return list.items.flatMap((item) => {
      this.#count(this.#originOf(item), depth);
      const node = this.#resolve(item);
      return this.#yaml.isSeq(node) ? this.#flatten(node, depth + 1) : [item];
    });
  }

  #fill(element: Element, content: unknown, depth: number): void {
    this.#count(element.origin, depth);
    const node = this.#resolve(content);
    if (this.#yaml.isSeq(node)) {
      for (const item of node.items) this.#fill(element, item, depth + 1);
    } else if (this.#yaml.isMap(node)) {
      // Keys merged in with `<<` apply only where the map has none of that name, so they are added last.
      const [merged, own] = partition(node.items, (pair) => this.#textOf(pair.key) === "<<");
      for (const pair of own) this.#addPair(element, pair, depth);
      for (const pair of merged) this.#inherit(element, pair.value, depth);
    } else {
      element.text += this.#textOf(node);
    }
  }

  #inherit(element: Element, content: unknown, depth: number): void {
    const inherited = createElement(element.name, element.origin);
    this.#fill(inherited, content, depth + 1);
    const present = new Set(element.children.map((child) => child.name));
    element.children = element.children.concat(inherited.children.filter((child) => !present.has(child.name)));
  }

  #addPair(parent: Element, pair: Yaml.Pair, depth: number): void {
    const key = this.#textOf(this.#resolve(pair.key)).trim();
    const value = this.#resolve(pair.value);
    if (key.startsWith("@")) {
      parent.attributes.set(key.slice(1), this.#textOf(value));
    } else if (key === "#text") {
      parent.text += this.#textOf(value);
    } else {
      const addChild = (origin: unknown, contents: unknown[]): void => {
        const child = createElement(key, this.#originOf(origin));
        for (const content of contents) this.#fill(child, content, depth + 1);
        parent.children.push(child);
      };
      if (!this.#yaml.isSeq(value)) return addChild(pair.key, [value]);
      // A list repeats its key's element. Items that hold only attributes belong to each repetition.
      const [attributes, items] = partition(this.#flatten(value, depth), (item) => this.#holdsOnlyAttributes(item));
      if (items.length === 0) addChild(pair.key, attributes);
      for (const item of items) addChild(item, [...attributes, item]);
    }
  }

  /** `@from_env` and its like give an item its value, so an item that has one is an element of its own. */
  #holdsOnlyAttributes(item: unknown): boolean {
    if (!this.#yaml.isMap(item)) return false;
    return item.items.every((pair) => /^@(?!from_env$|incl$|from_zk$)/.test(this.#textOf(pair.key)));
  }
}

function partition<Item>(items: Item[], test: (item: Item) => boolean): [passed: Item[], failed: Item[]] {
  return [items.filter(test), items.filter((item) => !test(item))];
}
