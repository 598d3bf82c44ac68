/** A condition on a whole subtree: that it is still as the client once saw it. */
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import type { SubtreeDigest } from "../contract.js";
import { Cost, type Steps } from "../slices.js";
import { NONE } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";
import { hasReplicatedPath } from "./check.js";
import { findNode, mayRead, type WriteContext, type WriteOperation } from "./operation.js";
import type { Request } from "./request.js";

/** The subtree's share of the tree's digest. `top` may be NONE. */
export function* digestSubtree(
  { nodes, meter }: Tree,
  top: number,
  visit?: (node: number) => void,
): Steps<SubtreeDigest> {
  let count = 0;
  let digest = 0;
  for (let node = top; node !== NONE; node = nodes.nextInSubtree(node, top)) {
    if (meter.isSliceOver) yield;
    meter.add(2 * Cost.Visit);
    visit?.(node);
    count++;
    digest = (digest + nodes.digest(node)) | 0;
  }
  return { nodes: count, digest };
}

/**
 * The answer says something about every node, so all must be readable. Only the first part may be such a check: a request
 * full of them would walk the tree once for each, and hold up all other requests meanwhile.
 */
function* run(context: WriteContext, request: Request): Steps {
  if (!hasReplicatedPath(context, request) || !request.isFirstPart) return ErrorCode.BadArguments;
  const access = { isReadable: true };
  const { nodes, digest } = yield* digestSubtree(context.tree, findNode(context, request), (node) => {
    access.isReadable &&= mayRead(context, node);
  });
  if (!access.isReadable) return ErrorCode.NoAuth;
  return nodes === request.limit && digest === request.version ? ErrorCode.Ok : ErrorCode.BadVersion;
}

export const CHECK_SUBTREE: WriteOperation = {
  partType: OpCode.CheckSubtree,
  decode: (request, body) => request.readLimit(body).readVersion(body),
  run,
};
