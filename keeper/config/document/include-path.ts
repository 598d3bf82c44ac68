import { childrenNamed, type Element } from "./element.js";

const STEP = /(\/\/)?([^/[]+)(?:\[(?:(\d+)|@([^=\]]+)='([^']*)')\])?/g;

/** Finds what an `incl` names: `a`, `a/b`, the second `a/b[1]`, `a/b[@id='2']`, or `//b` at any depth. */
export function findByPath(root: Element | undefined, path: string): Element | undefined {
  let found = root;
  for (const [, anyDepth, name, position = "0", attribute, value] of path.matchAll(STEP)) {
    const named = anyDepth ? descendantsNamed(found, name) : childrenNamed(found, name);
    found = attribute ? named.find(({ attributes }) => attributes.get(attribute) === value) : named[Number(position)];
  }
  return found === root ? undefined : found;
}

function descendantsNamed(parent: Element | undefined, name: string): Element[] {
  return parent?.children.flatMap((child) => (child.name === name ? child : descendantsNamed(child, name))) ?? [];
}
