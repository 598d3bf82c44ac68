import { Permission, type FeatureFlag } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { AclResolver } from "../access/acl-resolver.js";
import type { Caller, Session } from "../contract.js";
import type { Quotas } from "../quotas.js";
import type { Outcome } from "../slices.js";
import type { Store } from "../store.js";
import type { SystemNodes } from "../system-nodes.js";
import type { Tree } from "../tree/tree.js";
import type { Watches } from "../watches/watches.js";
import type { WriteRules } from "../write-rules.js";
import type { Request } from "./request.js";

/** What reads and writes both have to hand. A context is reused once its request has ended. */
export interface Context {
  readonly tree: Tree;
  readonly quotas: Quotas;
  session: Session;
  /** Of these, a read heeds only the rule for paths. */
  rules: WriteRules;
}

export interface WriteContext extends Context {
  readonly store: Store;
  readonly system: SystemNodes;
  readonly acls: AclResolver;
  timeMs: number;
}

export interface ReadContext extends Context {
  readonly watches: Watches;
  caller: Caller;
  /** The length that the reply's writer must not pass. */
  replyEnd: number;
  /** The children that the request has looked at so far. */
  visits: number;
}

/** A request about one path. Decoding comes apart from running, since a multi decodes parts that it does not run. */
export interface Operation<In, Reply> {
  /** The feature flag that switches it off. */
  readonly flag?: FeatureFlag;
  /** Its type in the reply to a multi or multiRead. Unset, it cannot be part of one. */
  readonly partType?: number;
  /** Reads what follows the path. */
  decode(request: Request, body: Reader): void;
  /** If it returns steps, its arguments are theirs until they end. */
  run(context: In, request: Request, reply: Reply): Outcome;
}

export interface WriteOperation extends Operation<WriteContext, Writer | undefined> {
  /** About how many bytes it would add to the tree, or take from it. `node` is the one at its path, or NONE. */
  growth?(tree: Tree, request: Request, node: number): number;
}

export type ReadOperation = Operation<ReadContext, Writer>;

export function findNode({ tree }: Context, request: Request): number {
  return tree.find(request.bytes, request.pathStart, request.pathEnd);
}

/** Whether the caller has any of `permissions`. */
export function may({ tree, session }: Context, node: number, permissions: number): boolean {
  const acl = tree.nodes.acl(node);
  tree.meter.add(acl.comparisonsFor(session.identities, permissions) >> 2);
  return acl.allows(session.identities, permissions);
}

export function mayRead(context: Context, node: number): boolean {
  return may(context, node, Permission.Read);
}
