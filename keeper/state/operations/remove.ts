import { ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import { hasForbiddenNul, isKeeperPath, lastSlash } from "../paths.js";
import { Cost, type Steps } from "../slices.js";
import { NONE, NODE_BYTES } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";
import { WriteRule } from "../write-rules.js";
import { hasVersion } from "./check.js";
import { findNode, may, type WriteContext, type WriteOperation } from "./operation.js";
import type { Request } from "./request.js";

/** The checks that every removal starts with, in ZooKeeper's order. `node` is the one at the path, or NONE. */
function checkRemovable(context: WriteContext, { bytes, pathStart, pathEnd }: Request, node: number): ErrorCode {
  const { tree } = context;
  const slash = lastSlash(bytes, pathStart, pathEnd);
  if (slash < 0 || context.system.isPermanent(node)) return ErrorCode.BadArguments;
  if (hasForbiddenNul(bytes, pathStart, pathEnd, context.rules) || isKeeperPath(bytes, pathStart, pathEnd))
    return ErrorCode.BadArguments;
  const parent = node === NONE ? tree.find(bytes, pathStart, slash) : tree.nodes.parent(node);
  if (parent === NONE) return ErrorCode.NoNode;
  if (!may(context, parent, Permission.Delete)) return ErrorCode.NoAuth;
  if (node === NONE) return ErrorCode.NoNode;
  const checksNode = context.rules & WriteRule.CheckNodeAclOnRemove;
  return checksNode && !may(context, node, Permission.Delete) ? ErrorCode.NoAuth : ErrorCode.Ok;
}

function remove(context: WriteContext, request: Request): ErrorCode {
  const node = findNode(context, request);
  const error = checkRemovable(context, request, node);
  if (error !== ErrorCode.Ok) return error;
  if (!hasVersion(context, request, node)) return ErrorCode.BadVersion;
  if (context.tree.nodes.firstChild(node) !== NONE) return ErrorCode.NotEmpty;
  context.tree.remove(node, context.store.zxid);
  return ErrorCode.Ok;
}

function tryRemove(context: WriteContext, request: Request): ErrorCode {
  const error = remove(context, request);
  return error === ErrorCode.NoAuth || error === ErrorCode.BadArguments ? error : ErrorCode.Ok;
}

/** The size is judged first, so that the answer does not depend on the order of siblings, which servers do not share. */
function* checkSubtree(context: WriteContext, top: number, limit: number): Steps {
  const { nodes, meter } = context.tree;
  let allowed = true;
  for (let node = top, count = 1; node !== NONE; node = nodes.nextInSubtree(node, top), count++) {
    if (count > limit) return ErrorCode.NotEmpty;
    if (meter.isSliceOver) yield;
    meter.add(Cost.Visit);
    allowed &&= may(context, node, Permission.Delete);
  }
  return allowed ? ErrorCode.Ok : ErrorCode.NoAuth;
}

function* removeRecursive(context: WriteContext, request: Request): Steps {
  const { tree } = context;
  const top = findNode(context, request);
  let error = checkRemovable(context, request, top);
  if (error === ErrorCode.Ok) error = yield* checkSubtree(context, top, request.limit);
  if (error !== ErrorCode.Ok) return error === ErrorCode.NoNode ? ErrorCode.Ok : error;
  for (let node = top; ; node = tree.nodes.parent(node)) {
    if (tree.meter.isSliceOver) yield;
    while (tree.nodes.firstChild(node) !== NONE) node = tree.nodes.firstChild(node);
    tree.remove(node, context.store.zxid);
    if (node === top) return ErrorCode.Ok;
  }
}

function growth({ nodes }: Tree, _: Request, node: number): number {
  return node === NONE ? 0 : -NODE_BYTES - nodes.size(node);
}

export const REMOVALS: readonly [number, WriteOperation][] = [
  [
    OpCode.Delete,
    { partType: OpCode.Delete, decode: (request, body) => request.readVersion(body), run: remove, growth },
  ],
  [
    OpCode.TryRemove,
    // It gets no credit for shrinking the tree: it may succeed without removing anything.
    {
      flag: "try_remove",
      partType: OpCode.TryRemove,
      decode: (request, body) => request.readVersion(body),
      run: tryRemove,
    },
  ],
  [
    OpCode.RemoveRecursive,
    {
      flag: "remove_recursive",
      partType: OpCode.RemoveRecursive,
      decode: (request, body) => request.readLimit(body),
      run: removeRecursive,
      growth,
    },
  ],
];
