import { configError, SUBSTITUTIONS, type Element } from "./element.js";

const DIRECTIVES = new Set(["replace", "remove", "optional", "hide_in_preprocessed", ...SUBSTITUTIONS]);
const NAMESPACE = /^xmlns(:|$)/;

/** Merges the children of `later` into `base`. Elements of one name and the same attributes pair up in order. */
export function mergeChildren(base: Element, later: Element): void {
  const unpaired = new Map<string, Element[]>();
  for (const child of base.children.toReversed()) {
    const key = pairingKey(child);
    if (!unpaired.get(key)?.push(child)) unpaired.set(key, [child]);
  }
  const replacements = new Map<Element, Element>();
  for (const child of later.children) {
    const { attributes } = child;
    if (attributes.has("replace") && attributes.has("remove")) {
      throw configError(child.origin, `<${child.name}> has both "replace" and "remove"`);
    }
    const partner = unpaired.get(pairingKey(child))?.pop();
    if (partner === undefined) base.children.push(child);
    else if (attributes.has("replace") || attributes.has("remove")) replacements.set(partner, child);
    else mergeElement(partner, child);
  }
  base.children = base.children.map((child) => replacements.get(child) ?? child);
  dropRemoved(base);
}

/** Also drops the elements marked `remove` that found nothing to remove. */
export function dropRemoved(parent: Element): void {
  parent.children = parent.children.filter((child) => !child.attributes.has("remove"));
  parent.children.forEach(dropRemoved);
}

function mergeElement(base: Element, later: Element): void {
  const givesValue = later.children.length === 0 && later.text.trim() !== "";
  if (givesValue || SUBSTITUTIONS.some((name) => later.attributes.has(name))) {
    for (const name of SUBSTITUTIONS) base.attributes.delete(name);
  }
  // A variable's content would take the place of the later children. What `incl` brings is added to them.
  if (later.children.length > 0) base.attributes.delete("from_env");
  for (const [name, value] of later.attributes) base.attributes.set(name, value);
  base.text = later.text;
  base.origin = later.origin;
  mergeChildren(base, later);
}

function pairingKey({ name, attributes }: Element): string {
  return JSON.stringify([
    name,
    ...[...attributes].filter(([key]) => !DIRECTIVES.has(key) && !NAMESPACE.test(key)).sort(),
  ]);
}
