/** Requests that are about watches alone. */
import { ErrorCode, EventType, OpCode } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { Double, NONE } from "../tree/layout.js";
import { ALL_WATCH_KINDS, WatchKind } from "../watches/watches.js";
import type { ReadContext, ReadOperation } from "./operation.js";
import type { Request } from "./request.js";

/** Which write caused a missed event is not known. */
const NO_ZXID = -1;
const KIND_BY_ADD_MODE: readonly (WatchKind | undefined)[] = [WatchKind.Persistent, WatchKind.Recursive];
const KINDS_BY_WATCHER_TYPE: readonly (readonly WatchKind[] | undefined)[] = [
  undefined,
  [WatchKind.Child],
  [WatchKind.Data],
  ALL_WATCH_KINDS,
  [WatchKind.Persistent],
  [WatchKind.Recursive],
];

function addWatch({ watches, caller }: ReadContext, request: Request, reply: Writer): ErrorCode {
  const kind = KIND_BY_ADD_MODE[request.mode];
  if (kind === undefined) return ErrorCode.BadArguments;
  reply.int(ErrorCode.Ok);
  return watches.add(kind, caller, request.pathKey());
}

function checkOrRemove({ watches, caller }: ReadContext, request: Request): ErrorCode {
  const key = request.pathKey();
  const held = KINDS_BY_WATCHER_TYPE[request.mode]?.filter((kind) => watches.has(kind, caller, key));
  if (held === undefined) return ErrorCode.BadArguments;
  if (request.opcode === OpCode.RemoveWatches) for (const kind of held) watches.remove(kind, caller, key);
  return held.length > 0 ? ErrorCode.Ok : ErrorCode.NoWatcher;
}

interface WatchList {
  readonly kind: WatchKind;
  /** The event that a client which has seen `zxid` has missed, if any. */
  missed?(context: ReadContext, node: number, zxid: number): EventType | undefined;
}

function changedSince(field: number, type: EventType): WatchList["missed"] {
  return ({ tree }, node, zxid) => {
    if (node === NONE) return EventType.Deleted;
    return tree.nodes.rows.double(node, field) > zxid ? type : undefined;
  };
}

const ONE_SHOT_LISTS: readonly WatchList[] = [
  { kind: WatchKind.Data, missed: changedSince(Double.Mzxid, EventType.DataChanged) },
  { kind: WatchKind.Data, missed: (_, node) => (node === NONE ? undefined : EventType.Created) },
  { kind: WatchKind.Child, missed: changedSince(Double.Pzxid, EventType.ChildrenChanged) },
];
const ALL_LISTS: readonly WatchList[] = [
  ...ONE_SHOT_LISTS,
  { kind: WatchKind.Persistent },
  { kind: WatchKind.Recursive },
];

function restoreWatches(context: ReadContext, body: Reader, lists: readonly WatchList[]): ErrorCode {
  const zxid = body.long();
  const paths = lists.map(() => body.vector(() => body.raw(body.int())));
  let error: ErrorCode = ErrorCode.Ok;
  for (const [index, list] of lists.entries()) {
    for (const path of paths[index]) {
      const missed = list.missed?.(context, context.tree.findPath(path), zxid);
      if (missed !== undefined) context.caller.notify(missed, path, NO_ZXID);
      else error ||= context.watches.add(list.kind, context.caller, path.toString("latin1"));
    }
  }
  return error;
}

export function setWatches(context: ReadContext, body: Reader): ErrorCode {
  return restoreWatches(context, body, ONE_SHOT_LISTS);
}

export function setWatches2(context: ReadContext, body: Reader): ErrorCode {
  return restoreWatches(context, body, ALL_LISTS);
}

function decode(request: Request, body: Reader): void {
  request.readMode(body);
}

export const WATCH_REQUESTS: readonly [number, ReadOperation][] = [
  [OpCode.AddWatch, { flag: "persistent_watches", decode, run: addWatch }],
  [OpCode.CheckWatches, { flag: "persistent_watches", decode, run: checkOrRemove }],
  [OpCode.RemoveWatches, { flag: "persistent_watches", decode, run: checkOrRemove }],
];
