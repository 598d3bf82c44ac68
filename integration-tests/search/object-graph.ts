/** Copies and fingerprints of objects that were not written for either. The bundle makes the core's private fields plain. */
import { Numbering } from "./numbering.js";

type Fields = Record<string, unknown>;

/** Marks a value as one that copies may share. A core that changed it after all would throw. */
export function freeze<Value>(value: Value): Value {
  if (isShared(value)) return value;
  for (const part of Object.values(value as Fields)) freeze(part);
  return Object.freeze(value);
}

function isShared(value: unknown): boolean {
  return typeof value !== "object" || value === null || value instanceof Uint8Array || Object.isFrozen(value);
}

/** Keeps classes, and keeps two references to one object as such. The core's sets and maps have numbers for keys. */
export function copy<Value>(value: Value, copies = new Map<unknown, unknown>()): Value {
  if (isShared(value)) return value;
  let result = copies.get(value);
  if (result) return result as Value;
  if (Array.isArray(value)) result = value.map((part: unknown) => copy(part, copies));
  else if (value instanceof Set) result = new Set(value);
  else if (value instanceof Map) result = new Map([...value].map(([key, part]) => [key, copy(part, copies)]));
  else {
    const fields = (result = Object.create(Object.getPrototypeOf(value) as object) as Fields);
    for (const name of Object.keys(value as Fields)) fields[name] = copy((value as Fields)[name], copies);
  }
  copies.set(value, result);
  return result as Value;
}

/** Equal fingerprints mean equal fields and equal sharing. Functions, and the order within sets and maps, are left out. */
export class Fingerprints {
  readonly #contents = new Numbering<undefined>();
  readonly #shared = new WeakMap<object, number>();

  of(root: object): string {
    const parts: unknown[] = [];
    const visited = new Map<object, number>();
    const visit = (value: unknown): unknown => {
      if (typeof value === "function") return;
      if (typeof value === "boolean") return parts.push(value ? "t" : "f");
      if (typeof value !== "object" || value === null) return parts.push(value);
      if (visited.has(value)) return parts.push(`^${visited.get(value)}`);
      visited.set(value, visited.size);
      if (isShared(value)) return parts.push(`=${this.#ofShared(value)}`);
      if (value instanceof Set) parts.push(...[...value].sort());
      else if (value instanceof Map) for (const key of [...value.keys()].sort()) visit([key, value.get(key)]);
      else for (const part of Object.values(value)) visit(part);
      return parts.push(")");
    };
    visit(root);
    return parts.join();
  }

  #ofShared(value: object): number {
    let number = this.#shared.get(value);
    if (number !== undefined) return number;
    const describe = ([name, part]: [string, unknown]): string =>
      typeof part === "object" && part !== null ? `${name}=${this.#ofShared(part)}` : `${name}:${String(part)}`;
    const content = Buffer.isBuffer(value)
      ? value.toString("hex")
      : Object.entries(value)
          .filter(([, part]) => part !== undefined)
          .map(describe)
          .sort()
          .join();
    this.#shared.set(value, (number = this.#contents.numberOf(undefined, content)));
    return number;
  }
}
