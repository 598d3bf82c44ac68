import { ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import type { Writer } from "../../protocol/writer.js";
import { OPEN_ACL } from "../access/acl.js";
import { Cost, type Outcome } from "../slices.js";
import { ExtraInt, NONE } from "../tree/layout.js";
import { WriteRule } from "../write-rules.js";
import { checkNode, hasReplicatedPath } from "./check.js";
import { findNode, type WriteContext, type WriteOperation } from "./operation.js";
import { enforcesQuotas, refuseOrRetry } from "./quota-check.js";
import type { Request } from "./request.js";

function setData(context: WriteContext, request: Request, reply: Writer | undefined): Outcome {
  if (!hasReplicatedPath(context, request)) return ErrorCode.BadArguments;
  const { tree } = context;
  const node = findNode(context, request);
  const error = checkNode(context, request, node, Permission.Write, ExtraInt.Version);
  // ZooKeeper looks at the quota before the version.
  if (enforcesQuotas(context) && (error === ErrorCode.Ok || error === ErrorCode.BadVersion)) {
    const path = request.bytes.subarray(request.pathStart, request.pathEnd);
    const added = { count: 0, bytes: Math.max(0, request.dataLength) - tree.nodes.dataBytes(node) };
    const verdict = context.quotas.admit(path, added, reply !== undefined);
    if (verdict !== ErrorCode.Ok) return refuseOrRetry(verdict, setData, context, request, reply);
  }
  if (error !== ErrorCode.Ok) return error;
  const version = (tree.nodes.version(node) + 1) | 0;
  tree.setData(node, request.bytes, request.dataStart, request.dataLength, version, context.store.zxid, context.timeMs);
  if (reply !== undefined) tree.nodes.writeStat(node, reply);
  return ErrorCode.Ok;
}

function setAcl(context: WriteContext, request: Request, reply: Writer | undefined): ErrorCode {
  if (!hasReplicatedPath(context, request)) return ErrorCode.BadArguments;
  const { tree } = context;
  const acl =
    context.rules & WriteRule.IgnoreNewAcls
      ? OPEN_ACL
      : context.acls.resolve(
          request.bytes,
          request.aclStart,
          request.aclEnd,
          context.session.identities,
          context.rules,
        );
  if (acl === undefined || !tree.nodes.acls.hasRoomFor(acl)) return ErrorCode.InvalidAcl;
  // A few bytes of `auth` can stand for hundreds of entries.
  tree.meter.add(Cost.Request * acl.entries.length);
  const node = findNode(context, request);
  const error = checkNode(context, request, node, Permission.Admin, ExtraInt.Aversion);
  if (error !== ErrorCode.Ok) return error;
  tree.setAcl(node, acl);
  if (reply !== undefined) tree.nodes.writeStat(node, reply);
  return ErrorCode.Ok;
}

export const UPDATES: readonly [number, WriteOperation][] = [
  [
    OpCode.SetData,
    {
      partType: OpCode.SetData,
      decode: (request, body) => request.readData(body).readVersion(body),
      run: setData,
      growth: ({ nodes }, request, node) =>
        Math.max(0, request.dataLength) - (node === NONE ? 0 : nodes.size(node) - nodes.nameLength(node)),
    },
  ],
  [
    OpCode.SetAcl,
    {
      decode: (request, body) => request.readAcl(body).readVersion(body),
      run: setAcl,
      growth: ({ nodes }, request, node) =>
        node === NONE ? 0 : request.aclEnd - request.aclStart - nodes.acl(node).key.length,
    },
  ],
];
