import { ErrorCode } from "../../protocol/codes.js";
import { DecodeError, type Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { Cost, type Outcome, type Steps } from "../slices.js";
import { READS } from "./catalogue.js";
import { REPLY_TOO_LARGE } from "./get.js";
import type { Operation, ReadContext, WriteContext, WriteOperation } from "./operation.js";
import type { Request } from "./request.js";

const NO_TYPE = -1;
/** No part has a longer reply for its length than a setData of 22 bytes, which gets 77. */
const REPLY_BYTES_PER_BYTE = 4;
/** Listings that filter can cost much and answer little, so the limit on replies does not bound a multiRead's time. */
const MAX_VISITS_BEYOND_TREE = 4_000_000;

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

/** How far a multi has got. */
interface Progress {
  readonly operations: ReadonlyMap<number, WriteOperation>;
  readonly replyStart: number;
  parts: number;
  error: ErrorCode;
  /** The last part that was run. */
  culprit: number;
}

/** Why the parts stopped being run: there are no more, the slice is over, or one of them has steps left. */
type Stop = "end" | "slice" | Steps;

function runWrites(
  context: WriteContext,
  body: Reader,
  reply: Writer | undefined,
  part: Request,
  progress: Progress,
): Stop {
  const { meter } = context.tree;
  while (!meter.isSliceOver) {
    const start = body.offset;
    const operation = nextPart(progress.operations, part, body);
    if (operation === undefined) return "end";
    meter.addRequest(body.offset - start);
    part.isFirstPart = progress.parts++ === 0;
    if (progress.error !== ErrorCode.Ok) continue;
    if (reply !== undefined) writeHeader(reply, operation.partType, ErrorCode.Ok);
    progress.culprit = progress.parts - 1;
    const outcome = operation.run(context, part, reply);
    if (typeof outcome !== "number") return outcome;
    progress.error = outcome;
  }
  return "slice";
}

/** A multi that fails still answers Ok: the errors are in its parts. */
export function multi(
  context: WriteContext,
  body: Reader,
  reply: Writer | undefined,
  part: Request,
  operations: ReadonlyMap<number, WriteOperation>,
): Outcome {
  const progress: Progress = { operations, replyStart: reply?.length ?? 0, parts: 0, error: ErrorCode.Ok, culprit: 0 };
  const stop = runWrites(context, body, reply, part, progress);
  if (stop !== "end" || progress.error !== ErrorCode.Ok) return restOfMulti(context, body, reply, part, progress, stop);
  if (reply !== undefined) writeEnd(reply);
  return ErrorCode.Ok;
}

function* restOfMulti(
  context: WriteContext,
  body: Reader,
  reply: Writer | undefined,
  part: Request,
  progress: Progress,
  firstStop: Stop,
): Steps {
  const { tree } = context;
  reply?.expectUpTo(reply.length + REPLY_BYTES_PER_BYTE * body.remaining);
  for (let stop = firstStop; stop !== "end"; stop = runWrites(context, body, reply, part, progress)) {
    if (stop === "slice") yield;
    else progress.error = yield* stop;
  }
  const { error, culprit, parts } = progress;
  if (error !== ErrorCode.Ok) while (!tree.rollBack()) yield;
  if (reply === undefined) return ErrorCode.Ok;
  if (error !== ErrorCode.Ok) {
    reply.length = progress.replyStart;
    for (let index = 0; index < parts; index++) {
      if (tree.meter.isSliceOver) yield;
      tree.meter.add(Cost.Visit);
      writeFailure(reply, index < culprit ? ErrorCode.Ok : index === culprit ? error : ErrorCode.RuntimeInconsistency);
    }
  }
  writeEnd(reply);
  return ErrorCode.Ok;
}

/** The part of a multiRead that has steps left. */
interface LongPart {
  readonly steps: Steps;
  readonly type: number | undefined;
  readonly replyStart: number;
}

/** Returns an error only if the whole multiRead fails. */
function endRead(
  context: ReadContext,
  reply: Writer,
  type: number | undefined,
  replyStart: number,
  error: ErrorCode,
): ErrorCode {
  if (reply.length > context.replyEnd) return REPLY_TOO_LARGE;
  if (context.visits > context.tree.count + MAX_VISITS_BEYOND_TREE) return ErrorCode.BadArguments;
  if (error === ErrorCode.Ok) return error;
  reply.length = replyStart;
  if (context.caller.keeperDialect) writeHeader(reply, type, error);
  else writeFailure(reply, error);
  return ErrorCode.Ok;
}

function runReads(context: ReadContext, body: Reader, reply: Writer, part: Request): ErrorCode | "slice" | LongPart {
  const { meter } = context.tree;
  while (!meter.isSliceOver) {
    const start = body.offset;
    const operation = nextPart(READS, part, body);
    if (operation === undefined) {
      writeEnd(reply);
      return ErrorCode.Ok;
    }
    const { partType: type } = operation;
    const replyStart = reply.length;
    part.watch &&= context.caller.keeperDialect;
    const outcome = operation.run(context, part, writeHeader(reply, type, ErrorCode.Ok));
    meter.addRequest(body.offset - start);
    if (typeof outcome !== "number") return { steps: outcome, type, replyStart };
    const error = endRead(context, reply, type, replyStart, outcome);
    if (error !== ErrorCode.Ok) return error;
  }
  return "slice";
}

export function multiRead(context: ReadContext, body: Reader, reply: Writer, part: Request): Outcome {
  const stop = runReads(context, body, reply, part);
  return typeof stop === "number" ? stop : restOfMultiRead(context, body, reply, part, stop);
}

function* restOfMultiRead(
  context: ReadContext,
  body: Reader,
  reply: Writer,
  part: Request,
  firstStop: "slice" | LongPart,
): Steps {
  let stop: ReturnType<typeof runReads> = firstStop;
  for (; typeof stop !== "number"; stop = runReads(context, body, reply, part)) {
    if (stop === "slice") yield;
    else {
      const error = endRead(context, reply, stop.type, stop.replyStart, yield* stop.steps);
      if (error !== ErrorCode.Ok) return error;
    }
  }
  return stop;
}
