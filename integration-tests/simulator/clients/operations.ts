/** What clients ask for, and its bytes. */
import { op } from "../../../keeper/client/operations.js";
import { OPEN_ACL, writeAcl } from "../../../keeper/client/records.js";
import { CreateMode, OpCode, Permission } from "../../../keeper/protocol/codes.js";
import type { Writer } from "../../../keeper/protocol/writer.js";
import { type Author, type GuardKind, guardWrite } from "./logins.js";
import { type QuotaKind, quotaWrite } from "./quota-writes.js";
import { rewindWrite } from "./rewind-write.js";
import { allBut, ruledWrite } from "./ruled-write.js";

/** Ephemeral. Whoever has created it holds the lock. */
export const LOCK = "/lock";
export const PATHS = ["/a", "/b"];
const SCRATCH = ["/tree", "/tree/leaf"];

export interface WriteIntent {
  /** `setAll` is a multi that sets every path, the last one on the condition of the version. `rewind` does so too. */
  readonly kind: "create" | "set" | "setAll" | "rewind" | "delete" | "reconfig" | "ruled" | QuotaKind | GuardKind;
  /** For a `reconfig`, the member list. */
  readonly path: string;
  /** For a `setQuota`, the hard limit. */
  readonly version: number;
}

export interface ReadIntent {
  readonly kind: "get" | "getAll" | "watch" | "sync" | "close";
  readonly path: string;
}

export type Intent = WriteIntent | ReadIntent;

export interface Write extends WriteIntent {
  /** The xid, which no other request of the run has. It is also the data that is written. */
  readonly id: number;
  readonly sessionId: bigint;
  readonly author: Author;
  /** The write before it on its connection. */
  readonly previous: Write | undefined;
}

export interface Read extends ReadIntent {
  readonly id: number;
  /** If it must be linearizable, the last zxid that any server had applied when it was sent. */
  readonly leastZxid: number;
}

export type Operation = Write | Read;

export function isWrite<Given extends Intent>(intent: Given): intent is Extract<Given, WriteIntent> {
  return "version" in intent;
}

export function describeOperation(operation: Operation): string {
  const condition = isWrite(operation) && operation.version !== -1 ? ` if version ${operation.version}` : "";
  return `#${operation.id} (${operation.kind} ${operation.path}${condition})`;
}

export const OPCODES = {
  create: OpCode.Create,
  set: OpCode.SetData,
  setAll: OpCode.Multi,
  rewind: OpCode.ExtendedMulti,
  delete: OpCode.Multi,
  reconfig: OpCode.Reconfig,
  ruled: OpCode.Multi,
  setQuota: OpCode.Multi,
  dropQuota: OpCode.Multi,
  fill: OpCode.Multi,
  refill: OpCode.Multi,
  guard: OpCode.Multi,
  touch: OpCode.Multi,
  get: OpCode.GetData,
  getAll: OpCode.MultiRead,
  watch: OpCode.GetData,
  sync: OpCode.Sync,
  close: OpCode.Close,
} as const;

function beginPart(writer: Writer, opcode: number): Writer {
  return writer.int(opcode).bool(false).int(-1);
}

function endParts(writer: Writer): Writer {
  return writer.int(-1).bool(true).int(-1);
}

export function writeBody(writer: Writer, operation: Operation): Writer {
  const { path, id } = operation;
  switch (operation.kind) {
    case "create":
      // The list is in no client's way, and gives a leader that clears ACLs something to do.
      writeAcl(writer.string(path).string(String(id)), allBut(Permission.Admin));
      return writer.int(path === LOCK ? CreateMode.Ephemeral : CreateMode.Persistent);
    case "set":
      return writer.string(path).string(String(id)).int(operation.version);
    case "setAll":
      // A subtree comes and goes, so that the write holds a recursive remove and leaves only what the model knows.
      for (const node of SCRATCH) {
        writeAcl(beginPart(writer, OpCode.Create).string(node).string(""), OPEN_ACL);
        writer.int(CreateMode.Persistent);
      }
      beginPart(writer, OpCode.RemoveRecursive).string(SCRATCH[0]).int(SCRATCH.length);
      for (const node of PATHS) {
        beginPart(writer, OpCode.SetData).string(node).string(String(id));
        writer.int(node === PATHS.at(-1) ? operation.version : -1);
      }
      return endParts(writer);
    case "rewind": {
      const sets = PATHS.map((node) => op.setData(node, String(id), node === PATHS.at(-1) ? operation.version : -1));
      rewindWrite(id, operation.sessionId, sets).write(writer);
      return writer;
    }
    case "getAll":
      for (const node of PATHS) beginPart(writer, OpCode.GetData).string(node).bool(false);
      return endParts(writer);
    case "delete":
      // A plain delete has no place for the id, which tells its bytes from those of every other write.
      beginPart(writer, OpCode.Delete).string(path).int(operation.version);
      beginPart(writer, OpCode.SetData).string("/").string(String(id)).int(-1);
      return endParts(writer);
    case "reconfig":
      // Here the id is in the blanks behind the list.
      return writer
        .string(null)
        .string(null)
        .string(path + " ".repeat(id))
        .long(-1);
    case "ruled":
      ruledWrite(id).write(writer);
      return writer;
    case "setQuota":
    case "dropQuota":
    case "fill":
    case "refill":
      quotaWrite(operation.kind, id, operation.version).write(writer);
      return writer;
    case "guard":
    case "touch":
      guardWrite(operation.kind, id).write(writer);
      return writer;
    case "get":
    case "watch":
      return writer.string(path).bool(operation.kind === "watch");
    case "sync":
      return writer.string(path);
    case "close":
      return writer;
  }
}
