/** A write whose result shows the rules of the server that took it, and which leaves no node behind. */
import { op, type Operation } from "../../../keeper/client/operations.js";
import { ErrorCode, Permission } from "../../../keeper/protocol/codes.js";
import { WriteRule } from "../../../keeper/state/index.js";

const { KeeperPaths, CheckNodeAclOnRemove, IgnoreNewAcls } = WriteRule;
export const RULED = "/😀";

/** Servers take these in turn. One of the last kind clears all ACLs while it leads. */
export const KEEPER_RULES = [0, KeeperPaths | CheckNodeAclOnRemove, KeeperPaths | CheckNodeAclOnRemove | IgnoreNewAcls];

export const allBut = (permission: number) => [{ perms: Permission.All ^ permission, scheme: "world", id: "anyone" }];

export function ruledWrite(id: number): Operation {
  return op.multi([op.create(RULED, String(id), { acl: allBut(Permission.Delete) }), op.delete(RULED)]);
}

export function resultOfRuledWrite(rules: number): ErrorCode {
  if (!(rules & KeeperPaths)) return ErrorCode.BadArguments;
  return rules & CheckNodeAclOnRemove && !(rules & IgnoreNewAcls) ? ErrorCode.NoAuth : ErrorCode.Ok;
}
