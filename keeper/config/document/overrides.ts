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
    const steps = key.split(".");
    if (steps.length > MAX_DEPTH) throw configError(ORIGIN, `--${key} is nested more than ${MAX_DEPTH} deep`);
    const element = steps.reduce((parent, step) => descend(parent, step, key), root);
    element.text = value;
    element.origin = ORIGIN;
    element.unresolved = undefined;
    element.attributes.delete("encrypted_by");
  }
}

function descend(parent: Element, step: string, key: string): Element {
  const [, name, position = "0"] = STEP.exec(step) ?? [];
  if (name === undefined) throw configError(ORIGIN, `--${key} is not the name of a setting`);
  const siblings = childrenNamed(parent, name);
  if (Number(position) < siblings.length) return siblings[Number(position)];
  if (Number(position) > siblings.length) throw configError(ORIGIN, `--${key} skips ${name}[${siblings.length}]`);
  const element = createElement(name, ORIGIN);
  parent.children.push(element);
  return element;
}
