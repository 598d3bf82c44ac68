/** A log entry. It states results, not requests, so nothing is checked when it is replayed. */
import { OpCode } from "../../../protocol/codes.js";
import { DecodeError, Reader } from "../../../protocol/reader.js";
import { readAclEntries } from "../../../state/access/acl.js";
import type { AclEntry } from "../../../state/contract.js";
import { DIGEST_VERSION } from "./digest.js";
import { CONTAINER_OWNER, TTL_OWNER } from "./node.js";

/** Entry types that only ZooKeeper itself writes. All others are request opcodes. */
export const LogType = { Error: -1, CreateSession: -10, DeleteContainer: 20 } as const;
const DIGEST_BYTES = 12;

export type Change =
  | { kind: "create"; path: string; data: Buffer | null; acl: AclEntry[]; owner: bigint; parentCversion: number }
  | { kind: "delete"; path: string }
  | { kind: "setData"; path: string; data: Buffer | null; version: number }
  | { kind: "setAcl"; path: string; acl: AclEntry[]; aversion: number }
  | { kind: "openSession"; timeoutMs: number }
  | { kind: "closeSession"; ephemerals: string[] };

export interface Transaction {
  readonly sessionId: bigint;
  readonly zxid: number;
  readonly timeMs: number;
  /** None if the request failed. */
  readonly changes: readonly Change[];
  /** Of the tree after it. */
  readonly digest: bigint | undefined;
}

export function decodeTransaction(entry: Buffer): Transaction {
  const reader = new Reader(entry);
  const [sessionId, , zxid, timeMs] = [reader.bigLong(), reader.int(), reader.long(), reader.long()];
  const changes = decodeChanges(reader.int(), reader, sessionId);
  const hasDigest = reader.remaining === DIGEST_BYTES && reader.int() === DIGEST_VERSION;
  return { sessionId, zxid, timeMs, changes, digest: hasDigest ? reader.bigLong() : undefined };
}

const readPath = (reader: Reader): string => reader.string() ?? "";
/** Copies the data: changes are kept for long, and a view would keep the file's whole chunk in memory. */
const copyData = (reader: Reader): Buffer | null => {
  const view = reader.buffer();
  return view && Buffer.from(view);
};

function decodeChanges(type: number, reader: Reader, sessionId: bigint): Change[] {
  switch (type) {
    case OpCode.Create:
    case OpCode.Create2:
    case OpCode.CreateContainer:
    case OpCode.CreateTtl:
      return [decodeCreate(type, reader, sessionId)];
    case OpCode.Delete:
    case LogType.DeleteContainer:
      return [{ kind: "delete", path: readPath(reader) }];
    case OpCode.SetData:
    case OpCode.Reconfig:
      return [{ kind: "setData", path: readPath(reader), data: copyData(reader), version: reader.int() }];
    case OpCode.SetAcl:
      return [{ kind: "setAcl", path: readPath(reader), acl: readAclEntries(reader), aversion: reader.int() }];
    case LogType.CreateSession:
      return [{ kind: "openSession", timeoutMs: reader.int() }];
    case OpCode.Close:
      return [{ kind: "closeSession", ephemerals: listsEphemerals(reader) ? reader.vector(readPath) : [] }];
    case OpCode.Multi:
      return decodeMulti(reader, sessionId);
    case OpCode.Check:
    case LogType.Error:
      return [];
    default:
      throw new DecodeError(`it holds a transaction of the unknown type ${type}`);
  }
}

/**
 * Whether a session's end is followed by a list of its ephemerals. The list is optional, and so is the digest after it,
 * so the remaining bytes must tell.
 */
function listsEphemerals({ remaining, bytes, offset }: Reader): boolean {
  return remaining > 0 && !(remaining === DIGEST_BYTES && bytes.readInt32BE(offset) === DIGEST_VERSION);
}

function decodeCreate(type: number, reader: Reader, sessionId: bigint): Change {
  const [path, data, acl] = [readPath(reader), copyData(reader), readAclEntries(reader)];
  const isPlain = type === OpCode.Create || type === OpCode.Create2;
  let owner = isPlain ? (reader.bool() ? sessionId : 0n) : CONTAINER_OWNER;
  if (reader.remaining === 0) throw new DecodeError("it was written by a ZooKeeper older than 3.4");
  const parentCversion = reader.int();
  if (type === OpCode.CreateTtl) owner = TTL_OWNER + reader.bigLong();
  return { kind: "create", path, data, acl, owner, parentCversion };
}

/** A failed multi changes nothing, although its parts before the failure are logged as if they had succeeded. */
function decodeMulti(reader: Reader, sessionId: bigint): Change[] {
  const parts = reader.vector(() => ({ type: reader.int(), body: new Reader(reader.buffer() ?? undefined) }));
  if (parts.some(({ type }) => type === LogType.Error)) return [];
  if (parts.some(({ type }) => type === OpCode.Multi)) throw new DecodeError("it holds a multi inside a multi");
  return parts.flatMap(({ type, body }) => decodeChanges(type, body, sessionId));
}
