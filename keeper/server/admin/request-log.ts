/** The lines of `lgrq`. They name paths, and never values or credentials. */
import { OpCode } from "../../protocol/codes.js";
import type { Request } from "../sessions/request.js";
import { isMulti, visitPaths } from "./request-paths.js";

const PARTS_SHOWN = 5;
const PATH_BYTES_SHOWN = 512;
const NAMES = new Map<number, string>(Object.entries(OpCode).map(([name, opcode]) => [opcode, name]));

type Logged = Pick<Request, "xid" | "opcode" | "bytes" | "start" | "end">;

function nameAndPath(path: Buffer, opcode: number): string {
  const shown = JSON.stringify(path.toString("utf8", 0, PATH_BYTES_SHOWN));
  return `${NAMES.get(opcode)} ${shown}${path.length > PATH_BYTES_SHOWN ? "..." : ""}`;
}

function describe(request: Logged): string {
  const name = NAMES.get(request.opcode);
  if (name === undefined) return `opcode ${request.opcode}`;
  const parts: string[] = [];
  const isSound = visitPaths(request, PARTS_SHOWN + 1, (path, opcode) => {
    parts.push(parts.length < PARTS_SHOWN ? nameAndPath(path, opcode) : "...");
  });
  if (!isSound) return `${name} (malformed)`;
  return isMulti(request.opcode) ? `${name} [${parts.join(", ")}]` : (parts[0] ?? name);
}

export function describeRequest(request: Logged): string {
  return `xid ${request.xid} ${describe(request)}`;
}
