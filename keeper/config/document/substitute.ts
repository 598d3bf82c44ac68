import type { ConfigSource } from "../types.js";
import { configError, MAX_DEPTH, SUBSTITUTIONS, type Element } from "./element.js";
import { mergeChildren } from "./merge.js";
import { parseXmlContent } from "./xml.js";

/** Includes of includes could otherwise expand a small file without bound. */
const MAX_SUBSTITUTIONS = 10_000;

/** Carries out `from_env` and `incl`. */
export class Substitution {
  readonly #env: ConfigSource["env"];
  readonly #findInclude: (name: string) => Element | string;
  readonly #warn: (message: string) => void;
  #count = 0;

  /** `findInclude` returns the named element, or why there is none. */
  constructor(
    env: ConfigSource["env"],
    findInclude: (name: string) => Element | string,
    warn: (message: string) => void,
  ) {
    this.#env = env;
    this.#findInclude = findInclude;
    this.#warn = warn;
  }

  applyBelow(parent: Element, depth = 0): void {
    const toMerge: Element[] = [];
    parent.children = parent.children.flatMap((child) => {
      if (!this.apply(child, depth + 1)) return [];
      if (child.name !== "include") return [child];
      if (child.children.length === 0) parent.text += child.text;
      if (!child.attributes.has("merge")) return child.children;
      toMerge.push(child);
      return [];
    });
    for (const include of toMerge) mergeChildren(parent, include);
  }

  /** Returns false if the element is optional and its source is missing. */
  apply(element: Element, depth = 0): boolean {
    const { attributes } = element;
    const [kind, other] = SUBSTITUTIONS.filter((name) => attributes.has(name));
    if (other !== undefined) throw configError(element.origin, `<${element.name}> has both "${kind}" and "${other}"`);
    if (kind !== undefined && !this.#substitute(element, kind, depth)) return false;
    this.applyBelow(element, depth);
    return true;
  }

  #substitute(element: Element, kind: string, depth: number): boolean {
    if (depth > MAX_DEPTH) throw configError(element.origin, `<${element.name}> includes itself, or lies too deep`);
    if (++this.#count > MAX_SUBSTITUTIONS) {
      throw configError(element.origin, `there are more than ${MAX_SUBSTITUTIONS} substitutions`);
    }
    const { attributes } = element;
    const source = this.#find(kind, attributes.get(kind) ?? "", element.origin);
    attributes.delete(kind);
    if (typeof source !== "string") {
      const keepsChildren = kind === "incl" && !attributes.has("replace");
      element.children = [...(keepsChildren ? element.children : []), ...structuredClone(source.children)];
      element.text = source.text;
      element.origin = source.origin;
      // The included element may be encrypted, hidden or optional, or take its own value from elsewhere.
      for (const [name, value] of source.attributes) attributes.set(name, value);
      const next = SUBSTITUTIONS.find((name) => source.attributes.has(name));
      return next === undefined || this.#substitute(element, next, depth + 1);
    }
    if (attributes.has("optional")) return false;
    const hasDefault = element.children.length > 0 || element.text.trim() !== "";
    if (!hasDefault) element.unresolved = source;
    if (!hasDefault || !attributes.has("replace")) this.#warn(`${element.origin}: <${element.name}>: ${source}`);
    return true;
  }

  #find(kind: string, name: string, origin: string): Element | string {
    if (kind === "incl") return this.#findInclude(name);
    if (kind === "from_zk") return "from_zk is not supported";
    const value = Object.hasOwn(this.#env, name) ? this.#env[name] : undefined;
    if (value === undefined) return `the environment variable ${name} is not set`;
    return parseXmlContent(value, `${origin} (from $${name})`);
  }
}
