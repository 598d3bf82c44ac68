/** From an opcode to its operation. */
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { DecodeError, type Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { Outcome, Steps } from "../slices.js";
import { EXTENDED_MULTI_PARTS, MULTI_PARTS, READS, WRITES } from "./catalogue.js";
import { getEphemerals, whoAmI } from "./get.js";
import { multi, multiRead } from "./multi.js";
import type { Context, Operation, ReadContext, WriteContext } from "./operation.js";
import { reconfig } from "./reconfig.js";
import { Request } from "./request.js";
import { setWatches, setWatches2 } from "./watch.js";

type Handler<In, Reply> = (context: In, body: Reader, reply: Reply, part: Request) => Outcome;

/** Steps keep the one that they began with, and it is then replaced. */
let request = new Request();

const OTHER_WRITES = new Map<number, Handler<WriteContext, Writer | undefined>>([
  [OpCode.Multi, (context, body, reply, part): Outcome => multi(context, body, reply, part, MULTI_PARTS)],
  [
    OpCode.ExtendedMulti,
    (context, body, reply, part): Outcome => multi(context, body, reply, part, EXTENDED_MULTI_PARTS),
  ],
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
export function ifMalformed<Answer>(error: unknown, answer: Answer): Answer {
  if (error instanceof DecodeError) return answer;
  throw error;
}

function* refusingMalformed(steps: Steps): Steps {
  try {
    return yield* steps;
  } catch (error) {
    return ifMalformed(error, ErrorCode.MarshallingError);
  }
}

function run<In extends Context, Reply>(
  operations: ReadonlyMap<number, Operation<In, Reply>>,
  others: ReadonlyMap<number, Handler<In, Reply>>,
  context: In,
  opcode: number,
  body: Reader,
  reply: Reply,
): Outcome {
  let outcome: Outcome;
  try {
    const operation = operations.get(opcode);
    if (operation === undefined) {
      outcome = others.get(opcode)?.(context, body, reply, request) ?? ErrorCode.Unimplemented;
    } else {
      const start = body.offset;
      operation.decode(request.readPath(opcode, body), body);
      context.tree.meter.addRequest(body.offset - start);
      outcome = operation.run(context, request, reply);
    }
  } catch (error) {
    return ifMalformed(error, ErrorCode.MarshallingError);
  }
  if (typeof outcome === "number") return outcome;
  request = new Request();
  return refusingMalformed(outcome);
}

export function runWrite(context: WriteContext, opcode: number, body: Reader, reply: Writer | undefined): Outcome {
  return run(WRITES, OTHER_WRITES, context, opcode, body, reply);
}

export function runRead(context: ReadContext, opcode: number, body: Reader, reply: Writer): Outcome {
  return run(READS, OTHER_READS, context, opcode, body, reply);
}

/** Whether a read that is dropped before its end has had no effect. The others set watches as they go. */
export function isRestartable(opcode: number): boolean {
  return opcode !== OpCode.MultiRead && opcode !== OpCode.SetWatches && opcode !== OpCode.SetWatches2;
}
