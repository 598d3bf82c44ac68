import { randomBytes } from "node:crypto";
import { QUOTA_ROOT, STATS_NAME } from "../../../protocol/quota.js";
import { zookeeperPassword } from "../../../protocol/session-password.js";
import type { Lifetime, StoredNode } from "../../../state/contract.js";
import { importState, type LiveImport } from "../../../state/index.js";
import { OFFLINE_SETTINGS } from "../../backup/seed.js";
import { TreeDigest } from "../zookeeper/digest.js";
import { CONTAINER_OWNER, lifetimeOf, TTL_OWNER, type ZooKeeperNode } from "../zookeeper/node.js";
import type { Change, Transaction } from "../zookeeper/transaction.js";

const NO_DATA = Buffer.alloc(0);
const NO_USAGE = Buffer.from("count=0,bytes=0");

/** What one step of a transaction replaced. Undefined stands for a node or session that was not there. */
export type Before =
  | { readonly path: string; readonly node: ZooKeeperNode | undefined }
  | { readonly sessionId: bigint; readonly timeoutMs: number | undefined };

/** Keeper's tree, changed by ZooKeeper's transactions. Paths are those of ZooKeeper's snapshots, where the root's is empty. */
export class LiveTree {
  readonly state: LiveImport = importState(OFFLINE_SETTINGS, randomBytes(4).readInt32BE());
  readonly zookeeperDigest = new TreeDigest();
  /** Ephemerals that have outlived their sessions. Keeper leaves them out, but ZooKeeper's digest and log know them. */
  readonly #orphans = new Map<string, ZooKeeperNode>();

  /** During `applyAll`: the changes to each node so far, which reach the tree together. */
  #pending: Map<string, Partial<ZooKeeperNode>> | undefined;

  addSession(id: bigint, timeoutMs: number): void {
    this.state.addSession(id, zookeeperPassword(id), timeoutMs);
  }

  /** Parents come before their children. */
  add(node: ZooKeeperNode): void {
    const stored = storedNodeOf(node);
    const { lifetime } = stored;
    const isOrphan = lifetime.kind === "ephemeral" && this.state.sessionTimeoutMs(lifetime.sessionId) === undefined;
    if (isOrphan) this.#orphans.set(node.path, { ...node, data: node.data && Buffer.from(node.data) });
    else this.state.addNode(stored);
    this.zookeeperDigest.add(node);
  }

  /** Returns what `takeBack` needs. If it throws, the tree is of no further use. */
  apply(transaction: Transaction): Before[] {
    const undo: Before[] = [];
    for (const change of transaction.changes) this.#applyChange(change, transaction, undo);
    return undo;
  }

  /** Several times as fast as `apply`, since most transactions change the same few nodes or parents. It is for good. */
  applyAll(transactions: Iterable<Transaction>): void {
    const pending = (this.#pending = new Map<string, Partial<ZooKeeperNode>>());
    for (const transaction of transactions) this.apply(transaction);
    this.#pending = undefined;
    for (const [path, fields] of pending) this.#change(path, fields, []);
  }

  takeBack(undo: readonly Before[]): void {
    for (const before of undo.toReversed()) {
      if ("path" in before) this.#replace(before.path, this.#node(before.path), before.node);
      else if (before.timeoutMs === undefined) this.state.removeSession(before.sessionId);
      else this.addSession(before.sessionId, before.timeoutMs);
    }
  }

  #applyChange(change: Change, { sessionId, zxid, timeMs }: Transaction, undo: Before[]): void {
    switch (change.kind) {
      case "create": {
        const { path, data, acl, owner } = change;
        const times = { czxid: zxid, mzxid: zxid, pzxid: zxid, ctime: timeMs, mtime: timeMs };
        this.add({ path, data, acl, owner, ...times, version: 0, cversion: 0, aversion: 0 });
        undo.push({ path, node: undefined });
        return this.#change(parentOf(path), { cversion: change.parentCversion, pzxid: zxid }, undo);
      }
      case "delete":
        return this.#delete(change.path, zxid, undo);
      case "setData":
        return this.#change(
          change.path,
          { data: change.data, version: change.version, mzxid: zxid, mtime: timeMs },
          undo,
        );
      case "setAcl":
        return this.#change(change.path, { acl: change.acl, aversion: change.aversion }, undo);
      case "openSession":
        // A local session that is made a global one may be logged twice.
        if (this.state.sessionTimeoutMs(sessionId) !== undefined) return;
        this.addSession(sessionId, change.timeoutMs);
        return void undo.push({ sessionId, timeoutMs: undefined });
      case "closeSession":
        return this.#closeSession(sessionId, change.ephemerals, zxid, undo);
    }
  }

  #closeSession(sessionId: bigint, listed: readonly string[], zxid: number, undo: Before[]): void {
    const orphans = [...this.#orphans.values()].filter(({ owner }) => owner === sessionId).map(({ path }) => path);
    for (const path of new Set([...listed, ...this.state.ephemeralsOf(sessionId), ...orphans]))
      this.#delete(path, zxid, undo);
    const timeoutMs = this.state.sessionTimeoutMs(sessionId);
    if (timeoutMs === undefined) return;
    this.state.removeSession(sessionId);
    undo.push({ sessionId, timeoutMs });
  }

  #delete(path: string, zxid: number, undo: Before[]): void {
    const node = this.#node(path);
    this.#pending?.delete(path);
    if (node) {
      this.#replace(path, node, undefined);
      undo.push({ path, node });
    }
    this.#change(parentOf(path), { pzxid: zxid }, undo);
  }

  #change(target: string, fields: Partial<ZooKeeperNode>, undo: Before[]): void {
    const path = target === "/" ? "" : target;
    if (this.#pending) return void this.#pending.set(path, Object.assign(this.#pending.get(path) ?? {}, fields));
    const node = this.#node(path);
    if (!node) throw new Error(`the log changes ${JSON.stringify(target)}, which is not there`);
    this.#replace(path, node, { ...node, ...fields });
    undo.push({ path, node });
  }

  #replace(path: string, old: ZooKeeperNode | undefined, next: ZooKeeperNode | undefined): void {
    if (!old) return next && this.add(next);
    this.zookeeperDigest.add(old, -1n);
    if (this.#orphans.delete(path)) return next && this.add(next);
    if (!next) return this.state.removeNode(path);
    this.state.replaceNode(storedNodeOf(next));
    this.zookeeperDigest.add(next);
  }

  #node(path: string): ZooKeeperNode | undefined {
    const stored = this.state.node(path || "/");
    if (!stored) return this.#orphans.get(path);
    const { data, acl, czxid, mzxid, pzxid, ctime, mtime, version, aversion, childrenCreated, lifetime } = stored;
    const [cversion, owner] = [childrenCreated | 0, ownerOf(lifetime)];
    return { path, data, acl, czxid, mzxid, pzxid, ctime, mtime, version, aversion, cversion, owner };
  }
}

function storedNodeOf(node: ZooKeeperNode): StoredNode {
  const path = node.path || "/";
  const { data, acl, czxid, mzxid, pzxid, ctime, mtime, version, aversion } = withoutLocalParts(node);
  if (acl === undefined) throw new Error(`the ACL of ${JSON.stringify(path)} is not in the snapshot's table`);
  // ZooKeeper's counter turns negative at 2^31. Here it goes on rising.
  const [childrenCreated, lifetime] = [node.cversion >>> 0, lifetimeOf(node.owner)];
  return { path, data, acl, czxid, mzxid, pzxid, ctime, mtime, version, aversion, childrenCreated, lifetime };
}

/** Each ZooKeeper server writes these for itself, so they differ between hosts. Keeper works them out afresh. */
function withoutLocalParts(node: ZooKeeperNode): ZooKeeperNode {
  const { path } = node;
  if (path === "/zookeeper/config") return { ...node, data: NO_DATA, mzxid: 0, mtime: 0, version: -1 };
  return path.startsWith(QUOTA_ROOT) && path.endsWith(`/${STATS_NAME}`) ? { ...node, data: NO_USAGE } : node;
}

function ownerOf(lifetime: Lifetime): bigint {
  if (lifetime.kind === "ephemeral") return lifetime.sessionId;
  if (lifetime.kind === "ttl") return TTL_OWNER + BigInt(lifetime.ttlMs);
  return lifetime.kind === "container" ? CONTAINER_OWNER : 0n;
}

function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/"));
}
