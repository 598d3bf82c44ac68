/** The tree that XML, YAML and command-line overrides are all read into. */
export interface Element {
  readonly name: string;
  readonly attributes: Map<string, string>;
  text: string;
  children: Element[];
  /** Where the text came from, such as `file:line`. */
  origin: string;
  /** Why a substitution left this element as it was. */
  unresolved?: string;
  /** The text comes from a format without `${references}`. */
  literal?: boolean;
}

export const MAX_DEPTH = 64;
export const SUBSTITUTIONS = ["incl", "from_env", "from_zk"];

export function createElement(name: string, origin: string, text = ""): Element {
  return { name, attributes: new Map(), text, children: [], origin };
}

export function childrenNamed(parent: Element | undefined, name: string): Element[] {
  return parent?.children.filter((child) => child.name === name) ?? [];
}

export function configError(origin: string, fault: string): Error {
  return new Error(`${origin}: ${fault}`);
}
