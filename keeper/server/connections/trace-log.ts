import type { Logger } from "../../../raft/ports.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { intAt } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { Request } from "../sessions/request.js";

/** Answers that clients ask for on purpose. */
const EVERYDAY = new Set<number>([ErrorCode.NoNode, ErrorCode.NodeExists, ErrorCode.BadVersion, ErrorCode.NotEmpty]);
/** Each part of a failed multi: `int -1, bool, int error, int error`. */
const FAILED_PART_BYTES = 13;

/** Puts the OpenTelemetry trace ids of a connection's requests into the log. */
export class TraceLog {
  readonly #logger: Logger;
  readonly #remote: string;
  /** In their order. */
  readonly #unanswered = new Map<Request, string>();
  #answeredId: string | undefined;

  constructor(logger: Logger, remote: string) {
    this.#logger = logger;
    this.#remote = remote;
  }

  /** For a line about the oldest traced request that has no answer. */
  get unansweredNote(): string {
    return note(this.#unanswered.values().next().value);
  }

  /** For a line about the requests that were answered since the last call. It names the first. */
  takeAnsweredNote(): string {
    const traceId = this.#answeredId;
    this.#answeredId = undefined;
    return note(traceId);
  }

  onReceived(request: Request, traceId: string | undefined): void {
    if (traceId !== undefined) this.#unanswered.set(request, traceId);
  }

  onReply(request: Request, headerError: ErrorCode, body: Writer): void {
    const traceId = this.#unanswered.get(request);
    if (traceId === undefined) return;
    this.#unanswered.delete(request);
    this.#answeredId ??= traceId;
    const error =
      headerError ||
      (request.opcode === OpCode.Multi || request.opcode === OpCode.ExtendedMulti ? errorOfMulti(body) : ErrorCode.Ok);
    if (error === ErrorCode.Ok) return;
    const line = `A request of opcode ${request.opcode} from ${this.#remote} failed with error ${error}${note(traceId)}`;
    if (EVERYDAY.has(error)) this.#logger.debug(line);
    else this.#logger.info(line);
  }
}

function note(traceId: string | undefined): string {
  return traceId === undefined ? "" : ` (trace id ${traceId})`;
}

function errorOfMulti({ bytes, length }: Writer): number {
  for (let at = 0; at + FAILED_PART_BYTES <= length && intAt(bytes, at) === -1; at += FAILED_PART_BYTES) {
    const error = intAt(bytes, at + 5);
    if (error !== ErrorCode.Ok) return error;
  }
  return ErrorCode.Ok;
}
