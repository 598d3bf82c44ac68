/** Conditions on a node. Alone they are answered as reads, and in a multi they guard its writes. */
import { ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import { sameBytes } from "../bytes.js";
import { isKeeperPath, isValidPath } from "../paths.js";
import { ExtraInt, NONE } from "../tree/layout.js";
import { findNode, may, mayRead, type Context, type Operation } from "./operation.js";
import type { Request } from "./request.js";

const ANY_VERSION = -1;
const STAT_FIELD_BYTES = [8, 8, 8, 8, 4, 4, 4, 8, 4, 4, 8];
const ANY_FIELD = Buffer.alloc(8, 0xff);
const actualStat = new Writer();

/** A valid path outside `/keeper`, whose nodes differ between servers and so must not influence a write. */
export function hasReplicatedPath({ rules }: Context, { bytes, pathStart, pathEnd }: Request): boolean {
  return isValidPath(bytes, pathStart, pathEnd, rules) && !isKeeperPath(bytes, pathStart, pathEnd);
}

export function hasVersion(
  { tree }: Context,
  request: Request,
  node: number,
  field: number = ExtraInt.Version,
): boolean {
  return request.version === ANY_VERSION || request.version === tree.nodes.extraInt(node, field);
}

/** The checks that `check`, `setData` and `setACL` end with, in ZooKeeper's order. */
export function checkNode(
  context: Context,
  request: Request,
  node: number,
  permission: number,
  field: number,
): ErrorCode {
  if (node === NONE) return ErrorCode.NoNode;
  if (!may(context, node, permission)) return ErrorCode.NoAuth;
  return hasVersion(context, request, node, field) ? ErrorCode.Ok : ErrorCode.BadVersion;
}

function check(context: Context, request: Request): ErrorCode {
  if (!hasReplicatedPath(context, request)) return ErrorCode.BadArguments;
  return checkNode(context, request, findNode(context, request), Permission.Read, ExtraInt.Version);
}

function checkNotExists(context: Context, request: Request): ErrorCode {
  if (!hasReplicatedPath(context, request)) return ErrorCode.BadArguments;
  const node = findNode(context, request);
  if (node === NONE) return ErrorCode.Ok;
  if (!mayRead(context, node)) return ErrorCode.NoAuth;
  return hasVersion(context, request, node) ? ErrorCode.NodeExists : ErrorCode.Ok;
}

function checkStat(context: Context, request: Request): ErrorCode {
  const error = check(context, request);
  if (error !== ErrorCode.Ok) return error;
  context.tree.nodes.writeStat(findNode(context, request), actualStat.clear());
  let offset = 0;
  for (const length of STAT_FIELD_BYTES) {
    const at = request.statStart + offset;
    const ignored = sameBytes(request.bytes, at, ANY_FIELD, 0, length);
    if (!ignored && !sameBytes(request.bytes, at, actualStat.bytes, offset, length)) return ErrorCode.BadVersion;
    offset += length;
  }
  return ErrorCode.Ok;
}

export const CHECKS: readonly [number, Operation<Context, unknown>][] = [
  [OpCode.Check, { partType: OpCode.Check, decode: (request, body) => request.readVersion(body), run: check }],
  [
    OpCode.CheckNotExists,
    {
      flag: "check_not_exists",
      partType: OpCode.CheckNotExists,
      decode: (request, body) => request.readVersion(body),
      run: checkNotExists,
    },
  ],
  [
    OpCode.CheckStat,
    {
      flag: "check_stat",
      partType: OpCode.CheckStat,
      decode: (request, body) => request.readVersion(body).readStat(body),
      run: checkStat,
    },
  ],
];
