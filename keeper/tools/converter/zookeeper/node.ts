/** A znode as ZooKeeper stores it. */
import type { AclEntry, Lifetime } from "../../../state/contract.js";

export interface ZooKeeperNode {
  /** The root's is empty. */
  path: string;
  data: Buffer | null;
  /** Undefined if the snapshot's ACL table lacks it, as it does for a node that changed while that was written. */
  acl: readonly AclEntry[] | undefined;
  czxid: number;
  mzxid: number;
  pzxid: number;
  ctime: number;
  mtime: number;
  version: number;
  /** Counts the children ever created. */
  cversion: number;
  aversion: number;
  /** A session id, or a mark for a container or a TTL. */
  owner: bigint;
}

export const CONTAINER_OWNER = -(2n ** 63n);
/** The owner field of a TTL node is this plus the TTL. In ZooKeeper 3.5.3 it was `CONTAINER_OWNER` plus the TTL. */
export const TTL_OWNER = -(2n ** 56n);
const TTL_MASK = 2n ** 40n - 1n;

export function lifetimeOf(owner: bigint): Lifetime {
  if (owner === 0n) return { kind: "persistent" };
  if (owner === CONTAINER_OWNER) return { kind: "container" };
  const mark = owner & ~TTL_MASK;
  if (mark === TTL_OWNER || mark === CONTAINER_OWNER) return { kind: "ttl", ttlMs: Number(owner & TTL_MASK) };
  return { kind: "ephemeral", sessionId: owner };
}

/** ZooKeeper changes these without a transaction, and leaves them out of its digest. */
export function isBookkeeping(path: string): boolean {
  return path.startsWith("/zookeeper/");
}
