import { ErrorCode } from "../../protocol/codes.js";
import { DecodeError, type Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { READS, WRITES } from "./catalogue.js";
import { REPLY_TOO_LARGE } from "./get.js";
import type { Operation, ReadContext, WriteContext } from "./operation.js";
import { Request } from "./request.js";

const NO_TYPE = -1;
/** Listings that filter can cost much and answer little, so the limit on replies does not bound a multiRead's time. */
const MAX_VISITS_BEYOND_TREE = 4_000_000;
const part = new Request();

/** Decodes the next part into `request` and returns its operation, or undefined after the last. */
export function nextPart<Part extends Operation<never, never>>(
  operations: ReadonlyMap<number, Part>,
  request: Request,
  body: Reader,
): Part | undefined {
  const opcode = body.int();
  const done = body.bool();
  body.skip(4);
  if (done) return undefined;
  const operation = operations.get(opcode);
  if (operation?.partType === undefined) throw new DecodeError(`opcode ${opcode} cannot be a part here`);
  operation.decode(request.readPath(opcode, body), body);
  return operation;
}

function writeHeader(reply: Writer, type: number | undefined, error: number): Writer {
  return reply
    .int(type ?? NO_TYPE)
    .bool(false)
    .int(error);
}

function writeFailure(reply: Writer, error: number): void {
  writeHeader(reply, NO_TYPE, error).int(error);
}

function writeEnd(reply: Writer): void {
  reply.int(NO_TYPE).bool(true).int(-1);
}

/** A multi that fails still answers Ok: the errors are in its parts. */
export function multi(context: WriteContext, body: Reader, reply: Writer | undefined): ErrorCode {
  const replyStart = reply?.length ?? 0;
  let error: ErrorCode = ErrorCode.Ok;
  let parts = 0;
  let culprit = 0;
  for (let operation; (operation = nextPart(WRITES, part, body)) !== undefined; parts++) {
    if (error !== ErrorCode.Ok) continue;
    if (reply !== undefined) writeHeader(reply, operation.partType, ErrorCode.Ok);
    error = operation.run(context, part, reply);
    culprit = parts;
  }
  if (error !== ErrorCode.Ok) context.tree.rollBack();
  if (reply === undefined) return ErrorCode.Ok;
  if (error !== ErrorCode.Ok) {
    reply.length = replyStart;
    for (let index = 0; index < culprit; index++) writeFailure(reply, ErrorCode.Ok);
    writeFailure(reply, error);
    for (let index = culprit + 1; index < parts; index++) writeFailure(reply, ErrorCode.RuntimeInconsistency);
  }
  writeEnd(reply);
  return ErrorCode.Ok;
}

export function multiRead(context: ReadContext, body: Reader, reply: Writer): ErrorCode {
  const { keeperDialect } = context.caller;
  for (let operation; (operation = nextPart(READS, part, body)) !== undefined;) {
    const partStart = reply.length;
    part.watch &&= keeperDialect;
    const error = operation.run(context, part, writeHeader(reply, operation.partType, ErrorCode.Ok));
    if (reply.length > context.replyEnd) return REPLY_TOO_LARGE;
    if (context.visits > context.tree.count + MAX_VISITS_BEYOND_TREE) return ErrorCode.BadArguments;
    if (error === ErrorCode.Ok) continue;
    reply.length = partStart;
    if (keeperDialect) writeHeader(reply, operation.partType, error);
    else writeFailure(reply, error);
  }
  writeEnd(reply);
  return ErrorCode.Ok;
}
