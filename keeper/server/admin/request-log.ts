/** The lines of `lgrq`. They name paths, and never values or credentials. */
import { OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { MULTI_PARTS, READS, WRITES } from "../../state/operations/catalogue.js";
import { nextPart } from "../../state/operations/multi.js";
import { Request as Decoded } from "../../state/operations/request.js";
import type { Request } from "../sessions/request.js";

const PARTS_SHOWN = 5;
const PATH_BYTES_SHOWN = 512;
const NAMES = new Map<number, string>(Object.entries(OpCode).map(([name, opcode]) => [opcode, name]));
/** A list of those that start with a path, so that no later opcode can have its credentials taken for one. */
const WITH_PATH = new Set<number>([...WRITES.keys(), ...READS.keys(), OpCode.Sync]);

function nameAndPath({ opcode, bytes, pathStart, pathEnd }: Decoded): string {
  const end = Math.min(pathEnd, pathStart + PATH_BYTES_SHOWN);
  return `${NAMES.get(opcode)} ${JSON.stringify(bytes.toString("utf8", pathStart, end))}${end < pathEnd ? "..." : ""}`;
}

function firstParts(opcode: number, body: Reader): string[] {
  const part = new Decoded();
  const shown: string[] = [];
  while (opcode === OpCode.Multi ? nextPart(MULTI_PARTS, part, body) : nextPart(READS, part, body)) {
    if (shown.length === PARTS_SHOWN) return [...shown, "..."];
    shown.push(nameAndPath(part));
  }
  return shown;
}

function describe(opcode: number, body: Reader): string {
  const name = NAMES.get(opcode);
  if (name === undefined) return `opcode ${opcode}`;
  try {
    if (opcode === OpCode.Multi || opcode === OpCode.MultiRead)
      return `${name} [${firstParts(opcode, body).join(", ")}]`;
    return WITH_PATH.has(opcode) ? nameAndPath(new Decoded().readPath(opcode, body)) : name;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return `${name} (malformed)`;
  }
}

export function describeRequest(request: Pick<Request, "xid" | "opcode" | "bytes" | "start" | "end">): string {
  return `xid ${request.xid} ${describe(request.opcode, new Reader(request.bytes, request.start, request.end))}`;
}
