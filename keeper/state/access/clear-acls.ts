/** `cleanup_old_and_ignore_new_acl`. `/zookeeper/config` keeps its list, which says who may reconfigure. */
import { ErrorCode } from "../../protocol/codes.js";
import { Cost, type Steps } from "../slices.js";
import { NONE, ROOT } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";
import { OPEN_ACL } from "./acl.js";

/** It takes no walk: the table knows how many nodes use each list, and `/keeper` always uses the open one. */
export function hasAclsToClear({ nodes }: Tree, config: number): boolean {
  const kept = nodes.acl(config);
  if (kept.key === OPEN_ACL.key) return nodes.acls.size > 1;
  return nodes.acls.size > 2 || nodes.acls.usersOf(kept) > 1;
}

export function* clearAcls(tree: Tree, config: number): Steps {
  const { nodes, meter } = tree;
  for (let node = ROOT; node !== NONE; node = nodes.nextInSubtree(node, ROOT)) {
    if (meter.isSliceOver) yield;
    meter.add(Cost.Visit);
    if (node === config || nodes.acl(node).key === OPEN_ACL.key) continue;
    meter.add(Cost.Change);
    tree.setAcl(node, OPEN_ACL);
  }
  return ErrorCode.Ok;
}
