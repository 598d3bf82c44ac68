/** What servers tell each other before they start Raft on another system's data. docs/formats.md has the layouts. */
import { Stage } from "../takeover/rule.js";
import type { Position } from "../takeover/source.js";
import type { ServerId } from "../types.js";
import { bytes, type Format, list, oneOf, optional, struct, tagged, u32, u64, variant, versioned } from "./binary.js";

/** No envelope has this for its format version. */
const MARK = 0xff;

/** Goes only to addresses from the config file. An answer that echoes the nonce is thus from a listed server, and new. */
export interface Question {
  readonly kind: "question";
  readonly nonce: number;
}

export interface Report {
  readonly kind: "report";
  readonly nonce: number;
  readonly voters: readonly ServerId[];
  readonly stage: Stage;
  readonly position?: Position;
}

export interface TailRequest {
  readonly kind: "tailRequest";
  readonly nonce: number;
  readonly after: Position;
}

export interface Tail {
  readonly kind: "tail";
  readonly nonce: number;
  /** Where it leads. */
  readonly position: Position;
  /** Absent if the sender does not have it. */
  readonly records?: Buffer;
}

export type TakeoverMessage = Question | Report | TailRequest | Tail;

const position = struct<Position>({ epoch: u64, index: u64 });
const body = versioned("takeover message", [
  tagged<TakeoverMessage>({
    question: variant<Question>("question", { nonce: u64 }),
    report: variant<Report>("report", {
      nonce: u64,
      voters: list(u32),
      stage: oneOf(Object.values(Stage)),
      position: optional(position),
    }),
    tailRequest: variant<TailRequest>("tailRequest", { nonce: u64, after: position }),
    tail: variant<Tail>("tail", { nonce: u64, position, records: optional(bytes) }),
  }),
]);

export function isTakeoverMessage(message: Buffer): boolean {
  return message[0] === MARK;
}

export const takeoverFormat: Format<TakeoverMessage> = {
  encode: (message) => Buffer.concat([Buffer.of(MARK), body.encode(message)]),
  decode: (message) => body.decode(message.subarray(1)),
};
