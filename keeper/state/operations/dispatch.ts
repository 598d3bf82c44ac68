/** From an opcode to its operation: to run it, and to answer what the server asks before it accepts a request. */
import { ErrorCode, FEATURE_FLAGS, OpCode, type FeatureFlags } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { NONE } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";
import { READS, WRITES } from "./catalogue.js";
import { getEphemerals, whoAmI } from "./get.js";
import { multi, multiRead, nextPart } from "./multi.js";
import type { Operation, ReadContext, WriteContext, WriteOperation } from "./operation.js";
import { reconfig } from "./reconfig.js";
import { Request } from "./request.js";
import { setWatches, setWatches2 } from "./watch.js";

type Handler<In, Reply> = (context: In, body: Reader, reply: Reply) => ErrorCode;

const request = new Request();
const lookahead = new Reader();
/** The last flags that were found to be all on, as they usually are. */
let allOn: FeatureFlags | undefined;

const OTHER_WRITES = new Map<number, Handler<WriteContext, Writer | undefined>>([
  [OpCode.Multi, multi],
  [OpCode.Reconfig, reconfig],
]);

const OTHER_READS = new Map<number, Handler<ReadContext, Writer>>([
  [OpCode.MultiRead, multiRead],
  [OpCode.GetEphemerals, getEphemerals],
  [OpCode.WhoAmI, whoAmI],
  [OpCode.SetWatches, setWatches],
  [OpCode.SetWatches2, setWatches2],
]);

/** Undefined for an opcode that the state does not answer. */
export function requestKind(opcode: number): "read" | "write" | undefined {
  if (READS.has(opcode) || OTHER_READS.has(opcode)) return "read";
  return WRITES.has(opcode) || OTHER_WRITES.has(opcode) ? "write" : undefined;
}

/** Any other error is a fault of ours, after which the state cannot be trusted. */
function ifMalformed<Answer>(error: unknown, answer: Answer): Answer {
  if (error instanceof DecodeError) return answer;
  throw error;
}

export function runWrite(context: WriteContext, opcode: number, body: Reader, reply: Writer | undefined): ErrorCode {
  try {
    const operation = WRITES.get(opcode);
    if (operation === undefined) return OTHER_WRITES.get(opcode)?.(context, body, reply) ?? ErrorCode.Unimplemented;
    operation.decode(request.readPath(opcode, body), body);
    return operation.run(context, request, reply);
  } catch (error) {
    return ifMalformed(error, ErrorCode.MarshallingError);
  }
}

export function runRead(context: ReadContext, opcode: number, body: Reader, reply: Writer): ErrorCode {
  try {
    const operation = READS.get(opcode);
    if (operation === undefined) return OTHER_READS.get(opcode)?.(context, body, reply) ?? ErrorCode.Unimplemented;
    operation.decode(request.readPath(opcode, body), body);
    return operation.run(context, request, reply);
  } catch (error) {
    return ifMalformed(error, ErrorCode.MarshallingError);
  }
}

function isOn(flags: FeatureFlags, operation: Operation<never, never> | undefined): boolean {
  return operation?.flag === undefined || flags[operation.flag];
}

/** False if the request, or a part of it, needs a feature that is switched off. It does not move `body`. */
export function isEnabled(flags: FeatureFlags, opcode: number, body: Reader): boolean {
  if (flags === allOn) return true;
  if (FEATURE_FLAGS.every((flag) => flags[flag])) allOn = flags;
  if (opcode === OpCode.SetWatches2) return flags.persistent_watches;
  if (opcode === OpCode.MultiRead && !flags.multi_read) return false;
  if (opcode !== OpCode.Multi && opcode !== OpCode.MultiRead)
    return isOn(flags, READS.get(opcode) ?? WRITES.get(opcode));
  const parts: ReadonlyMap<number, Operation<never, never>> = opcode === OpCode.Multi ? WRITES : READS;
  lookahead.reset(body.bytes, body.offset, body.end);
  try {
    for (let operation; (operation = nextPart(parts, request, lookahead)) !== undefined;) {
      if (!isOn(flags, operation) || (request.watch && !flags.multi_watches)) return false;
    }
    return true;
  } catch (error) {
    return ifMalformed(error, true);
  }
}

export function grows(tree: Tree, opcode: number, body: Reader): boolean {
  const touched = new Set<number>();
  const growthOf = (operation: WriteOperation): number => {
    if (operation.growth === undefined) return 0;
    const node = tree.find(request.bytes, request.pathStart, request.pathEnd);
    const growth = operation.growth(tree, request, node);
    // The same bytes cannot be given back twice.
    const counted = touched.has(node) ? Math.max(growth, operation.growth(tree, request, NONE)) : growth;
    touched.add(node);
    return counted;
  };
  lookahead.reset(body.bytes, body.offset, body.end);
  try {
    if (opcode === OpCode.Multi) {
      let total = 0;
      for (let operation; (operation = nextPart(WRITES, request, lookahead)) !== undefined;)
        total += growthOf(operation);
      return total > 0;
    }
    const operation = WRITES.get(opcode);
    operation?.decode(request.readPath(opcode, lookahead), lookahead);
    return operation !== undefined && growthOf(operation) > 0;
  } catch (error) {
    return ifMalformed(error, false);
  }
}
