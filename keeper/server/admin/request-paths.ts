import { OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { partsOf, READS, WRITES } from "../../state/operations/catalogue.js";
import { nextPart } from "../../state/operations/multi.js";
import type { Operation } from "../../state/operations/operation.js";
import { Request as Decoded } from "../../state/operations/request.js";
import type { Request } from "../sessions/request.js";

/** A list of those that start with a path, so that no later opcode can have its credentials taken for one. */
const WITH_PATH = new Set<number>([...WRITES.keys(), ...READS.keys(), OpCode.Sync]);

export const isMulti = (opcode: number): boolean => partsOf(opcode) !== undefined || opcode === OpCode.MultiRead;

/** Visits the request's path, or those of a multi's first parts. Returns false if it stops at bytes that are malformed. */
export function visitPaths(
  { opcode, bytes, start, end }: Pick<Request, "opcode" | "bytes" | "start" | "end">,
  maxParts: number,
  visit: (path: Buffer, opcode: number) => void,
): boolean {
  const body = new Reader(bytes, start, end);
  const part = new Decoded();
  const visitPart = (): void => visit(bytes.subarray(part.pathStart, part.pathEnd), part.opcode);
  const next = (): unknown => nextPart<Operation<never, never>>(partsOf(opcode) ?? READS, part, body);
  try {
    if (isMulti(opcode)) for (let left = maxParts; left > 0 && next(); left--) visitPart();
    else if (WITH_PATH.has(opcode)) {
      part.readPath(opcode, body);
      visitPart();
    }
    return true;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return false;
  }
}
