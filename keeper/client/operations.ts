/** Every request, as a value that knows its layout on the wire in both directions. */
import { CreateMode, ErrorCode, OpCode } from "../protocol/codes.js";
import { DecodeError, type Reader } from "../protocol/reader.js";
import { readStat, type Stat } from "../protocol/stat.js";
import type { Writer } from "../protocol/writer.js";
import { MultiError } from "./errors.js";
import { OPEN_ACL, readAcl, readText, readTexts } from "./records.js";
import { writeAcl, writeData, writeStat, writeTexts } from "./records.js";
import type { Acl, Data } from "./records.js";

export interface Request {
  readonly opcode: number;
  write(body: Writer): void;
}

export interface Operation<Result = unknown> extends Request {
  /** Named in errors. */
  readonly path?: string;
  /** Inside a multi, `type` is the part's label, which need not be the opcode that was sent. */
  read(reply: Reader, type: number): Result;
}

interface CreateOptions {
  readonly mode?: number;
  readonly acl?: readonly Acl[];
}

interface RecreateOptions extends CreateOptions {
  readonly ttlMs?: number;
  /** The session of an ephemeral node. */
  readonly owner?: bigint;
  readonly version?: number;
}

export interface ReadOptions {
  readonly watch?: boolean;
}

export interface Created {
  readonly path: string;
  /** Absent only inside a multi on ZooKeeper before 3.8.2. */
  readonly stat: Stat | undefined;
}

export interface Part {
  readonly type: number;
  readonly error: number;
  readonly value: unknown;
}

type WatchLists = Partial<Record<"data" | "exist" | "child" | "persistent" | "recursive", readonly string[]>>;

export const WatchType = { Children: 1, Data: 2, Any: 3, Persistent: 4, Recursive: 5 } as const;
export const ListFilter = { All: 0, Persistent: 1, Ephemeral: 2 } as const;

const ANY_VERSION = -1;
const FAILED_PART = -1;

type ReadReply<Result> = Operation<Result>["read"];

const readNothing = (): void => undefined;
const readListing = (reply: Reader): { children: string[]; stat: Stat } => ({
  children: readTexts(reply),
  stat: readStat(reply),
});
const readNode = (reply: Reader): { data: Buffer | null; stat: Stat } => ({
  data: reply.buffer(),
  stat: readStat(reply),
});
const readCreated: ReadReply<Created> = (reply, type) => ({
  path: readText(reply),
  stat: type === OpCode.Create ? undefined : readStat(reply),
});

/** A request whose body starts with a path. */
function onPath<Result>(
  opcode: number,
  path: string,
  read: ReadReply<Result>,
  writeRest?: (body: Writer) => void,
): Operation<Result> {
  return {
    opcode,
    path,
    read,
    write(body) {
      body.string(path);
      writeRest?.(body);
    },
  };
}

function writeCreation(body: Writer, data: Data, { acl = OPEN_ACL, mode = 0 }: CreateOptions): Writer {
  return writeAcl(writeData(body, data), acl).int(mode);
}

function creation<Result>(opcode: number, read: ReadReply<Result>, mode: number = CreateMode.Persistent) {
  return (path: string, data: Data = "", options: CreateOptions = {}) =>
    onPath(opcode, path, read, (body) => writeCreation(body, data, { mode, ...options }));
}

function versioned(opcode: number) {
  return (path: string, version = ANY_VERSION) => onPath(opcode, path, readNothing, (body) => body.int(version));
}

function watchable<Result>(opcode: number, read: ReadReply<Result>) {
  return (path: string, { watch = false }: ReadOptions = {}) => onPath(opcode, path, read, (body) => body.bool(watch));
}

function aboutWatches(opcode: number) {
  return (path: string, type: number = WatchType.Any) => onPath(opcode, path, readNothing, (body) => body.int(type));
}

function rewatch(opcode: number, kinds: readonly (keyof WatchLists)[]) {
  return (sinceZxid: number, lists: WatchLists): Operation<void> => ({
    opcode,
    read: readNothing,
    write(body) {
      body.long(sinceZxid);
      for (const kind of kinds) writeTexts(body, lists[kind]);
    },
  });
}

function writeParts(body: Writer, parts: readonly Operation[]): void {
  for (const part of parts) part.write(body.int(part.opcode).bool(false).int(-1));
  body.int(-1).bool(true).int(-1);
}

/** A failed part is labelled -1 and repeats its error, or, in ClickHouse Keeper's multiRead, keeps its label and has no body. */
function readParts(reply: Reader, parts: readonly Operation[]): Part[] {
  const results = parts.map((part): Part => {
    const type = reply.int();
    if (reply.bool()) throw new DecodeError("a multi reply has too few parts");
    const error = reply.int();
    if (type === FAILED_PART) return { type, error: reply.int(), value: undefined };
    return { type, error, value: error === ErrorCode.Ok ? part.read(reply, type) : undefined };
  });
  reply.int();
  if (!reply.bool()) throw new DecodeError("a multi reply has too many parts");
  reply.int();
  return results;
}

/** Fails with a `MultiError` if the transaction was rolled back. */
function transaction(opcode: number) {
  return (parts: readonly Operation[]): Operation<Part[]> => ({
    opcode,
    write: (body) => writeParts(body, parts),
    read(reply) {
      const results = readParts(reply, parts);
      if (results.every(({ error }) => error === ErrorCode.Ok)) return results;
      throw new MultiError(
        results.map(({ error }) => error),
        parts.map(({ path }) => path),
      );
    },
  });
}

/** What only an `extendedMulti` can hold, beside `setAcl`. */
export const extendedPart = {
  checkSubtree: (path: string, { nodes, digest }: { nodes: number; digest: number }) =>
    onPath(OpCode.CheckSubtree, path, readNothing, (body) => body.int(nodes).int(digest)),
  raiseSequence: (path: string, next: number) =>
    onPath(OpCode.RaiseSequence, path, readNothing, (body) => body.long(next)),
  recreate: (path: string, data: Data, { ttlMs = 0, owner = 0n, version = 0, ...options }: RecreateOptions = {}) =>
    onPath(OpCode.Recreate, path, readText, (body) =>
      writeCreation(body, data, options).long(ttlMs).bigLong(owner).int(version),
    ),
};

export const op = {
  create: creation(OpCode.Create, readText),
  create2: creation(OpCode.Create2, readCreated),
  createContainer: creation(OpCode.CreateContainer, readCreated, CreateMode.Container),
  createTtl: (path: string, data: Data, ttlMs: number, options: CreateOptions = {}) =>
    onPath(OpCode.CreateTtl, path, readCreated, (body) =>
      writeCreation(body, data, { mode: CreateMode.Ttl, ...options }).long(ttlMs),
    ),
  delete: versioned(OpCode.Delete),
  check: versioned(OpCode.Check),
  setData: (path: string, data: Data, version = ANY_VERSION) =>
    onPath(OpCode.SetData, path, readStat, (body) => writeData(body, data).int(version)),
  setAcl: (path: string, acl: readonly Acl[], version = ANY_VERSION) =>
    onPath(OpCode.SetAcl, path, readStat, (body) => writeAcl(body, acl).int(version)),

  /** A missing node is the error NoNode, as on the wire. `Client.exists` makes it undefined. */
  stat: watchable(OpCode.Exists, readStat),
  getData: watchable(OpCode.GetData, readNode),
  getChildren: watchable(OpCode.GetChildren, readTexts),
  getChildren2: watchable(OpCode.GetChildren2, readListing),
  getAcl: (path: string) => onPath(OpCode.GetAcl, path, (reply) => ({ acl: readAcl(reply), stat: readStat(reply) })),
  getEphemerals: (prefix = "/") => onPath(OpCode.GetEphemerals, prefix, readTexts),
  getAllChildrenNumber: (path: string) => onPath(OpCode.GetAllChildrenNumber, path, (reply) => reply.int()),
  sync: (path = "/") => onPath(OpCode.Sync, path, readText),

  multi: transaction(OpCode.Multi),
  extendedMulti: transaction(OpCode.ExtendedMulti),
  multiRead: (parts: readonly Operation[]): Operation<Part[]> => ({
    opcode: OpCode.MultiRead,
    write: (body) => writeParts(body, parts),
    read: (reply) => readParts(reply, parts),
  }),

  addWatch: (path: string, { recursive = false } = {}) =>
    onPath(
      OpCode.AddWatch,
      path,
      (reply) => reply.int(),
      (body) => body.int(recursive ? 1 : 0),
    ),
  checkWatches: aboutWatches(OpCode.CheckWatches),
  removeWatches: aboutWatches(OpCode.RemoveWatches),
  setWatches: rewatch(OpCode.SetWatches, ["data", "exist", "child"]),
  setWatches2: rewatch(OpCode.SetWatches2, ["data", "exist", "child", "persistent", "recursive"]),

  ping: (): Operation<void> => ({ opcode: OpCode.Ping, write: () => undefined, read: readNothing }),
  auth: (scheme: string, credentials: Data): Operation<void> => ({
    opcode: OpCode.Auth,
    write: (body) => writeData(body.int(0).string(scheme), credentials),
    read: readNothing,
  }),
  whoAmI: (): Operation<{ scheme: string; user: string }[]> => ({
    opcode: OpCode.WhoAmI,
    write: () => undefined,
    read: (reply) => reply.vector(() => ({ scheme: readText(reply), user: readText(reply) })),
  }),
  reconfig: (change: {
    joining?: string;
    leaving?: string;
    newMembers?: string;
    fromVersion?: number;
  }): Operation<{ data: Buffer | null; stat: Stat }> => ({
    opcode: OpCode.Reconfig,
    write(body) {
      for (const field of [change.joining, change.leaving, change.newMembers]) body.string(field ?? null);
      body.long(change.fromVersion ?? ANY_VERSION);
    },
    read: readNode,
  }),

  filteredList: (path: string, filter: number, { watch = false }: ReadOptions = {}) =>
    onPath(OpCode.FilteredList, path, readListing, (body) => body.bool(watch).byte(filter)),
  checkNotExists: versioned(OpCode.CheckNotExists),
  createIfNotExists: creation(OpCode.CreateIfNotExists, readText),
  removeRecursive: (path: string, limit: number) =>
    onPath(OpCode.RemoveRecursive, path, readNothing, (body) => body.int(limit)),
  checkStat: (path: string, stat: Partial<Stat>, version = ANY_VERSION) =>
    onPath(OpCode.CheckStat, path, readNothing, (body) => writeStat(body.int(version), stat)),
  tryRemove: versioned(OpCode.TryRemove),
  listWithStatsAndData: (path: string, { watch = false, filter = 0, withStat = true, withData = true } = {}) =>
    onPath(
      OpCode.FilteredListWithStatsAndData,
      path,
      (reply) => ({ ...readListing(reply), stats: reply.vector(readStat), data: reply.vector(() => reply.buffer()) }),
      (body) => body.bool(watch).byte(filter).bool(withStat).bool(withData),
    ),
  listRecursive: (path: string, limit: number) =>
    onPath(OpCode.ListRecursive, path, readTexts, (body) => body.int(limit)),

  /** Any opcode with any body. The result is the reply's body. */
  raw: (opcode: number, bytes: Uint8Array = Buffer.alloc(0)): Operation<Buffer> => ({
    opcode,
    write: (body) => body.raw(bytes),
    read: (reply) => reply.raw(reply.remaining),
  }),
};
