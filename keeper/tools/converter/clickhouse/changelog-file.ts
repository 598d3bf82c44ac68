/** A changelog is a run of records: `checksum, byte version, index, term, int type, payload length, payload`. */
import { DecodeError } from "../../../protocol/reader.js";
import { Input, MAX_RECORD_BYTES } from "./input.js";
import { sipHash64 } from "./siphash.js";
import { changelogChunks } from "./unpack.js";

const At = { Version: 8, Index: 9, Term: 17, Type: 25, Length: 29, Payload: 37 } as const;
const NEWEST_VERSION = 2;
/** No log has this many entries or terms, so few bytes look like a record's header by chance. */
const MAX_NUMBER = 2n ** 48n;

/** NuRaft's other types change no data. */
export const RecordType = { Request: 1, Members: 2 } as const;

export interface LogRecord {
  readonly index: number;
  readonly term: number;
  readonly type: number;
  readonly payload: Buffer;
}

/**
 * A crash can leave part of a record at the end, which is dropped after a call of `onTorn`. ClickHouse Keeper would also
 * drop whatever follows a damaged record. Here that is refused, since those are acknowledged writes.
 */
export function* readChangelog(path: string, onTorn: () => void = () => {}): Generator<LogRecord> {
  const input = new Input(changelogChunks(path));
  try {
    for (let count = 0; !input.isAtEnd; count++) {
      const length = recordLength(input.peek(At.Payload), 0);
      if (length === undefined || !isSound(input.peek(length), 0)) {
        if (!hasSoundRecord(input.peek(MAX_RECORD_BYTES))) return onTorn();
        throw new DecodeError(`its record number ${count + 1} is damaged, and sound ones follow it`);
      }
      yield decode(input.take(length));
    }
  } finally {
    input.close();
  }
}

function decode(record: Buffer): LogRecord {
  const version = record[At.Version];
  if (version > NEWEST_VERSION)
    throw new DecodeError(`it has version ${version}, and Keeper reads up to ${NEWEST_VERSION}`);
  return {
    index: Number(record.readBigUInt64LE(At.Index)),
    term: Number(record.readBigUInt64LE(At.Term)),
    type: record.readInt32LE(At.Type),
    payload: record.subarray(At.Payload),
  };
}

/** Undefined if no header can start here. */
function recordLength(bytes: Buffer, start: number): number | undefined {
  if (start + At.Payload > bytes.length || bytes.readUInt32LE(start + At.Length + 4) !== 0) return undefined;
  const type = bytes.readUInt32LE(start + At.Type);
  if (type === 0 || type > 0xff || bytes.readBigUInt64LE(start + At.Index) >= MAX_NUMBER) return undefined;
  const length = At.Payload + bytes.readUInt32LE(start + At.Length);
  return length <= MAX_RECORD_BYTES ? length : undefined;
}

function isSound(bytes: Buffer, start: number): boolean {
  const end = start + (recordLength(bytes, start) ?? Infinity);
  return end <= bytes.length && sipHash64(bytes.subarray(start + At.Version, end)) === bytes.readBigInt64LE(start);
}

/** Also true if there is more than can be searched. */
function hasSoundRecord(rest: Buffer): boolean {
  for (let start = 1; start < rest.length; start++) if (isSound(rest, start)) return true;
  return rest.length === MAX_RECORD_BYTES;
}
