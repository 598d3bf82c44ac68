/** What the ACLs allow, for an operator's commands that are no request of a session. */
import { Permission } from "../../protocol/codes.js";
import type { Identity } from "../contract.js";
import { splitSessionId } from "../sessions.js";
import { Cost, type Steps } from "../slices.js";
import type { Store } from "../store.js";
import { NONE } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";

export function isReadableByAll(tree: Tree, path: string): boolean | undefined {
  const node = tree.findPath(Buffer.from(path));
  return node === NONE ? undefined : tree.nodes.acl(node).allows([], Permission.Read);
}

export function* mayDeleteEphemerals(
  { tree, sessions }: Store,
  sessionId: bigint,
  identities: readonly Identity[],
  checksNodeAcl: boolean,
): Steps<boolean> {
  const session = sessions.get(...splitSessionId(sessionId));
  const mayDelete = (node: number): boolean => {
    const acl = tree.nodes.acl(node);
    tree.meter.add(Cost.Visit + (acl.comparisonsFor(identities, Permission.Delete) >> 2));
    return acl.allows(identities, Permission.Delete);
  };
  for (const node of session ? tree.ephemeralsOf(session) : []) {
    if (tree.meter.isSliceOver) yield;
    if (!mayDelete(tree.nodes.parent(node)) || (checksNodeAcl && !mayDelete(node))) return false;
  }
  return true;
}
