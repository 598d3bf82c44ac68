/** Reads of one node, and of the caller's own session. */
import { ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { writeAclEntries } from "../access/acl.js";
import { digestUser, isImplied, writeIdentities } from "../access/identities.js";
import { NO_BYTES } from "../bytes.js";
import { hasForbiddenNul } from "../paths.js";
import type { Quota } from "../quotas.js";
import type { SessionRecord } from "../sessions.js";
import type { Outcome, Steps } from "../slices.js";
import { NONE } from "../tree/layout.js";
import { WatchKind } from "../watches/watches.js";
import { findNode, may, mayRead, type Context, type ReadContext, type ReadOperation } from "./operation.js";
import type { Request } from "./request.js";

/** What a read gets whose reply would pass the limit. */
export const REPLY_TOO_LARGE = ErrorCode.BadArguments;

export function checkReadable(context: Context, node: number): ErrorCode {
  if (node === NONE) return ErrorCode.NoNode;
  return mayRead(context, node) ? ErrorCode.Ok : ErrorCode.NoAuth;
}

/** Ends a read: one that is refused for its size leaves no watch. */
export function finishRead(context: ReadContext, request: Request, reply: Writer, kind: WatchKind): ErrorCode {
  if (reply.length > context.replyEnd) return REPLY_TOO_LARGE;
  return request.watch ? context.watches.add(kind, context.caller, request.pathKey()) : ErrorCode.Ok;
}

/** A quota's stats node shows the present usage, whatever data it was given. */
function readStats(context: ReadContext, request: Request, reply: Writer, node: number, quota: Quota): Outcome {
  return context.quotas.withStats(quota, (text) => {
    if (request.opcode === OpCode.GetData) reply.buffer(text);
    context.tree.nodes.writeStat(node, reply, text.length);
    return finishRead(context, request, reply, WatchKind.Data);
  });
}

function exists(context: ReadContext, request: Request, reply: Writer): Outcome {
  const node = findNode(context, request);
  if (node === NONE) {
    if (hasForbiddenNul(request.bytes, request.pathStart, request.pathEnd, context.rules))
      return ErrorCode.BadArguments;
    return finishRead(context, request, reply, WatchKind.Data) || ErrorCode.NoNode;
  }
  if (!mayRead(context, node)) return ErrorCode.NoAuth;
  const quota = context.quotas.shownBy(node);
  if (quota !== undefined) return readStats(context, request, reply, node, quota);
  context.tree.nodes.writeStat(node, reply);
  return finishRead(context, request, reply, WatchKind.Data);
}

function getData(context: ReadContext, request: Request, reply: Writer): Outcome {
  const node = findNode(context, request);
  const error = checkReadable(context, node);
  if (error !== ErrorCode.Ok) return error;
  const quota = context.quotas.shownBy(node);
  if (quota !== undefined) return readStats(context, request, reply, node, quota);
  context.tree.meter.addVisit(context.tree.nodes.size(node));
  context.tree.nodes.writeData(node, reply);
  context.tree.nodes.writeStat(node, reply);
  return finishRead(context, request, reply, WatchKind.Data);
}

function getAcl(context: ReadContext, request: Request, reply: Writer): ErrorCode {
  const node = findNode(context, request);
  if (node === NONE) return ErrorCode.NoNode;
  if (!may(context, node, Permission.Read | Permission.Admin)) return ErrorCode.NoAuth;
  const hidesHashes = !may(context, node, Permission.Admin);
  context.tree.meter.addPath(context.tree.nodes.acl(node).key.length);
  const entries = context.tree.nodes
    .acl(node)
    .entries.map((entry) =>
      hidesHashes && entry.scheme === "digest" ? { ...entry, id: `${digestUser(entry.id)}:x` } : entry,
    );
  writeAclEntries(reply, entries);
  context.tree.nodes.writeStat(node, reply);
  return ErrorCode.Ok;
}

export function* getEphemerals(context: ReadContext, body: Reader, reply: Writer): Steps {
  const { tree } = context;
  const given = body.buffer() ?? NO_BYTES;
  const prefix = given.every((byte) => byte <= 0x20) ? NO_BYTES : given;
  const countAt = reply.reserve(4);
  let count = 0;
  for (const node of tree.ephemeralsOf(context.session as SessionRecord)) {
    if (tree.meter.isSliceOver) yield;
    const path = tree.nodes.path(node);
    tree.meter.addPath(path.length);
    if (prefix.length > 0 && !path.subarray(0, prefix.length).equals(prefix)) continue;
    if (reply.buffer(path).length > context.replyEnd) return REPLY_TOO_LARGE;
    count++;
  }
  reply.setInt(countAt, count);
  return ErrorCode.Ok;
}

export function whoAmI({ session }: ReadContext, _: Reader, reply: Writer): ErrorCode {
  const users = session.identities
    .filter((identity) => !isImplied(identity))
    .map(({ scheme, id }) => ({ scheme, id: scheme === "digest" ? digestUser(id) : id }));
  writeIdentities(reply, users);
  return ErrorCode.Ok;
}

export const GETS: readonly [number, ReadOperation][] = [
  [OpCode.Exists, { partType: OpCode.Exists, decode: (request, body) => request.readWatch(body), run: exists }],
  [OpCode.GetData, { partType: OpCode.GetData, decode: (request, body) => request.readWatch(body), run: getData }],
  [OpCode.GetAcl, { decode: () => undefined, run: getAcl }],
];
