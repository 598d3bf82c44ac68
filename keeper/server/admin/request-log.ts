/** The lines of `lgrq`. They name paths, and never values or credentials. */
import { OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import type { Request } from "../sessions/request.js";

const PARTS_SHOWN = 5;
const PATH_BYTES_SHOWN = 512;
const ACL_ENTRIES_SKIPPED = 100;
const NAMES = new Map<number, string>(Object.entries(OpCode).map(([name, opcode]) => [opcode, name]));
const WITHOUT_PATH = new Set<number>([
  OpCode.Close,
  OpCode.Ping,
  OpCode.Auth,
  OpCode.Reconfig,
  OpCode.SetWatches,
  OpCode.SetWatches2,
  OpCode.WhoAmI,
]);

/** What follows the path in a part of a multi: so many bytes, a value with its length, or an ACL. */
type Field = number | "value" | "acl";
const CREATION: readonly Field[] = ["value", "acl", 4];
const AFTER_PATH = new Map<number, readonly Field[]>([
  [OpCode.Create, CREATION],
  [OpCode.Create2, CREATION],
  [OpCode.CreateContainer, CREATION],
  [OpCode.CreateIfNotExists, CREATION],
  [OpCode.CreateTtl, [...CREATION, 8]],
  [OpCode.SetData, ["value", 4]],
  [OpCode.Delete, [4]],
  [OpCode.TryRemove, [4]],
  [OpCode.RemoveRecursive, [4]],
  [OpCode.Check, [4]],
  [OpCode.CheckNotExists, [4]],
  [OpCode.Exists, [1]],
  [OpCode.GetData, [1]],
  [OpCode.GetChildren, [1]],
  [OpCode.GetChildren2, [1]],
  [OpCode.FilteredList, [2]],
]);

function nameAndPath(opcode: number, body: Reader): string {
  const name = NAMES.get(opcode);
  if (name === undefined) return `opcode ${opcode}`;
  if (WITHOUT_PATH.has(opcode)) return name;
  const start = body.skip(Math.max(0, body.int()));
  const end = Math.min(body.offset, start + PATH_BYTES_SHOWN);
  return `${name} ${JSON.stringify(body.bytes.toString("utf8", start, end))}${end < body.offset ? "..." : ""}`;
}

/** Returns false if the field is too long to be worth it. */
function skip(field: Field, body: Reader): boolean {
  if (field === "acl") {
    const entries = body.int();
    if (entries > ACL_ENTRIES_SKIPPED) return false;
    for (let entry = 0; entry < entries; entry++) for (const part of [4, "value", "value"] as const) skip(part, body);
  } else body.skip(field === "value" ? Math.max(0, body.int()) : field);
  return true;
}

function* firstParts(body: Reader): Iterable<string> {
  for (let shown = 0; ; shown++) {
    const opcode = body.int();
    if (body.bool()) return;
    if (shown === PARTS_SHOWN) break;
    body.int();
    yield nameAndPath(opcode, body);
    if (!AFTER_PATH.get(opcode)?.every((field) => skip(field, body))) break;
  }
  yield "...";
}

export function describeRequest(request: Pick<Request, "xid" | "opcode" | "bytes" | "start" | "end">): string {
  const { xid, opcode } = request;
  const body = new Reader(request.bytes, request.start, request.end);
  try {
    if (opcode !== OpCode.Multi && opcode !== OpCode.MultiRead) return `xid ${xid} ${nameAndPath(opcode, body)}`;
    return `xid ${xid} ${NAMES.get(opcode)} [${[...firstParts(body)].join(", ")}]`;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return `xid ${xid} ${NAMES.get(opcode)} (malformed)`;
  }
}
