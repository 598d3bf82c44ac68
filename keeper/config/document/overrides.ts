import { childrenNamed, configError, createElement, MAX_DEPTH, type Element } from "./element.js";

const ORIGIN = "command line";
const STEP = /^([\w-]+)(?:\[(\d+)\])?$/;

/** Applies `--a.b=value` and `--a.b value`. `server[1]` is the second `<server>`. */
export function applyOverrides(root: Element, overrides: readonly string[]): void {
  for (let at = 0; at < overrides.length; at++) {
    const [, key, inline] = /^--([^=]+)(?:=(.*))?$/s.exec(overrides[at]) ?? [];
    if (key === undefined) {
      throw configError(ORIGIN, `override ${at + 1} must look like --keeper_server.tcp_port=9181`);
    }
    const value = inline ?? (overrides[at + 1]?.startsWith("--") ? undefined : overrides[++at]);
    if (value === undefined) throw configError(ORIGIN, `--${key} has no value`);
    const element = findOrCreate(root, key, ORIGIN, `--${key}`);
    element.text = value;
    element.origin = ORIGIN;
    element.unresolved = undefined;
    element.attributes.delete("encrypted_by");
  }
}

/** The element at a path such as `a.b[1].c`. A fault calls the path by `label`. */
export function findOrCreate(root: Element, path: string, origin: string, label = path): Element {
  const steps = path.split(".");
  if (steps.length > MAX_DEPTH) throw configError(origin, `${label} is nested more than ${MAX_DEPTH} deep`);
  return steps.reduce((parent, step) => descend(parent, step, origin, label), root);
}

function descend(parent: Element, step: string, origin: string, label: string): Element {
  const [, name, position = "0"] = STEP.exec(step) ?? [];
  if (name === undefined) throw configError(origin, `${label} is not the name of a setting`);
  const siblings = childrenNamed(parent, name);
  if (Number(position) < siblings.length) return siblings[Number(position)];
  if (Number(position) > siblings.length) throw configError(origin, `${label} skips ${name}[${siblings.length}]`);
  const element = createElement(name, origin);
  parent.children.push(element);
  return element;
}
