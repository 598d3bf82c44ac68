/** Requests that are about watches alone. */
import { ErrorCode, EventType, OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { Cost, type Meter, type Steps } from "../slices.js";
import { NONE } from "../tree/layout.js";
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

function changedSince(field: "mzxid" | "pzxid", type: EventType): WatchList["missed"] {
  return ({ tree }, node, zxid) => {
    if (node === NONE) return EventType.Deleted;
    return tree.nodes[field](node) > zxid ? type : undefined;
  };
}

const ONE_SHOT_LISTS: readonly WatchList[] = [
  { kind: WatchKind.Data, missed: changedSince("mzxid", EventType.DataChanged) },
  { kind: WatchKind.Data, missed: (_, node) => (node === NONE ? undefined : EventType.Created) },
  { kind: WatchKind.Child, missed: changedSince("pzxid", EventType.ChildrenChanged) },
];
const ALL_LISTS: readonly WatchList[] = [
  ...ONE_SHOT_LISTS,
  { kind: WatchKind.Persistent },
  { kind: WatchKind.Recursive },
];

/** Nothing is restored from a request that does not decode to its end. */
function* checkLists(meter: Meter, body: Reader, lists: number): Steps<void> {
  for (let list = 0; list < lists; list++) {
    const count = body.int();
    if (count < -1) throw new DecodeError(`a list cannot hold ${count} items`);
    for (let left = count; left > 0; left--) {
      if (meter.isSliceOver) yield;
      meter.add(Cost.Visit);
      body.skip(body.int());
    }
  }
}

function* restoreWatches(context: ReadContext, body: Reader, lists: readonly WatchList[]): Steps {
  const { tree, caller, watches } = context;
  const zxid = body.long();
  yield* checkLists(tree.meter, new Reader(body.bytes, body.offset, body.end), lists.length);
  let error: ErrorCode = ErrorCode.Ok;
  for (const list of lists) {
    for (let left = body.int(); left > 0; left--) {
      if (tree.meter.isSliceOver) yield;
      const path = body.raw(body.int());
      tree.meter.addRequest(path.length);
      const missed = list.missed?.(context, tree.findPath(path), zxid);
      if (missed !== undefined) caller.notify(missed, path, NO_ZXID);
      else error ||= watches.add(list.kind, caller, path.toString("latin1"));
    }
  }
  return error;
}

export function setWatches(context: ReadContext, body: Reader): Steps {
  return restoreWatches(context, body, ONE_SHOT_LISTS);
}

export function setWatches2(context: ReadContext, body: Reader): Steps {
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
