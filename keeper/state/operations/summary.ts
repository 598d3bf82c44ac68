/** What a write asked for and how it ended, read back from the bytes of its request and reply. For the audit log. */
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { readAclEntries } from "../access/acl.js";
import type { AclEntry } from "../contract.js";
import { STAT_BYTES } from "../tree/nodes.js";
import { partsOf, WRITES } from "./catalogue.js";
import { ifMalformed } from "./dispatch.js";
import { nextPart } from "./multi.js";
import { Request } from "./request.js";

const FAILED_PART = -1;
const PART_HEADER_BYTES = 9;
/** The types of the replies that begin with the path that was created. */
const CREATED: readonly (number | undefined)[] = [OpCode.Create, OpCode.Create2, OpCode.CreateIfNotExists];
const WITH_STAT: readonly (number | undefined)[] = [OpCode.Create2, OpCode.SetData, OpCode.SetAcl];

export interface WriteSummary {
  readonly opcode: number;
  readonly succeeded: boolean;
  /** With its suffix, if a sequential node was created. */
  readonly path?: string;
  /** Of a creation. */
  readonly mode?: number;
  /** Of a setACL. */
  readonly acl?: readonly AclEntry[];
}

/** One for each part of a multi that succeeded, and otherwise one in all. */
export function* summarize(opcode: number, body: Reader, error: ErrorCode, reply: Reader): Generator<WriteSummary> {
  const request = new Request();
  const operation = WRITES.get(opcode);
  const parts = partsOf(opcode);
  const succeeded = error === ErrorCode.Ok;
  try {
    if (operation !== undefined) {
      operation.decode(request.readPath(opcode, body), body);
      yield summaryOf(request, operation.partType, succeeded ? reply : undefined);
    } else if (parts === undefined || !succeeded) yield { opcode, succeeded };
    else {
      for (let part; (part = nextPart(parts, request, body)) !== undefined;) {
        if (reply.bytes.readInt32BE(reply.skip(PART_HEADER_BYTES)) === FAILED_PART) {
          return yield { opcode, succeeded: false };
        }
        yield summaryOf(request, part.partType, reply);
      }
    }
  } catch (error) {
    yield ifMalformed(error, { opcode, succeeded: false });
  }
}

function summaryOf(request: Request, type: number | undefined, reply: Reader | undefined): WriteSummary {
  const { opcode, bytes } = request;
  const creates = CREATED.includes(type);
  const path = (creates && reply?.string()) || bytes.toString("utf8", request.pathStart, request.pathEnd);
  if (WITH_STAT.includes(type)) reply?.skip(STAT_BYTES);
  return {
    opcode,
    succeeded: reply !== undefined,
    path,
    mode: creates ? request.mode : undefined,
    acl: opcode === OpCode.SetAcl ? readAclEntries(new Reader(bytes, request.aclStart, request.aclEnd)) : undefined,
  };
}
