/** JSON laid out as ZooKeeper's AdminServer does it, since probes search its text. It is made a little at a time. */

/** A list or an object whose items are made as they are written. */
export class Items {
  constructor(readonly values: Iterable<Json>) {}
}
export class Fields {
  constructor(readonly entries: Iterable<readonly [string, Json]>) {}
}

/** A field that is undefined is left out. A `bigint` is written as a number, with all its digits. */
export type Json =
  | string
  | number
  | bigint
  | boolean
  | null
  | undefined
  | readonly Json[]
  | Items
  | Fields
  | { readonly [key: string]: Json };

function* listText(values: Iterable<Json>, indent: string): Iterable<string> {
  let separator = " ";
  yield "[";
  for (const value of values) {
    yield separator;
    yield* jsonText(value, indent);
    separator = ", ";
  }
  yield " ]";
}

function* objectText(entries: Iterable<readonly [string, Json]>, indent: string): Iterable<string> {
  let isEmpty = true;
  yield "{";
  for (const [key, value] of entries) {
    if (value === undefined) continue;
    yield `${isEmpty ? "" : ","}\n${indent}  ${JSON.stringify(key)} : `;
    yield* jsonText(value, `${indent}  `);
    isEmpty = false;
  }
  yield isEmpty ? " }" : `\n${indent}}`;
}

export function jsonText(value: Json, indent = ""): Iterable<string> {
  if (typeof value === "bigint") return [String(value)];
  if (typeof value !== "object" || value === null) return [JSON.stringify(value ?? null)];
  if (value instanceof Items) return listText(value.values, indent);
  if (Array.isArray(value)) return listText(value as Json[], indent);
  return objectText(value instanceof Fields ? value.entries : Object.entries(value), indent);
}
