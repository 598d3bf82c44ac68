import { ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import { Kind, NONE } from "../tree/layout.js";
import { hasReplicatedPath } from "./check.js";
import { findNode, may, type WriteContext, type WriteOperation } from "./operation.js";
import type { Request } from "./request.js";

/** It leaves room for as many creations again before twice the counter, which is in the Stat, stops being exact. */
const MAX_RAISED_SEQUENCE = 2 ** 51;

/**
 * It needs the right to administer the node, unless the same write has made it. The right to add children is not enough:
 * a counter past 2^31 breaks most clients' locks and queues for good, and an empty container with a counter is reaped.
 */
function run(context: WriteContext, request: Request): ErrorCode {
  const { tree, store } = context;
  const { sequence } = request;
  if (!hasReplicatedPath(context, request) || sequence < 0 || sequence > MAX_RAISED_SEQUENCE) {
    return ErrorCode.BadArguments;
  }
  const node = findNode(context, request);
  if (node === NONE) return ErrorCode.NoNode;
  if (tree.nodes.czxid(node) !== store.zxid && !may(context, node, Permission.Admin)) return ErrorCode.NoAuth;
  if (tree.nodes.kind(node) === Kind.Ephemeral) return ErrorCode.NoChildrenForEphemerals;
  tree.raiseSequence(node, sequence);
  return ErrorCode.Ok;
}

export const RAISE_SEQUENCE: WriteOperation = {
  partType: OpCode.RaiseSequence,
  decode: (request, body) => request.readSequence(body),
  run,
};
