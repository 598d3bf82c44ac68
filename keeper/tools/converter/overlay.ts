import { isBookkeeping, lifetimeOf, type ZooKeeperNode } from "./zookeeper/node.js";
import type { Change, Transaction } from "./zookeeper/transaction.js";

/** What the log has done to one path. */
type Outcome =
  | { readonly kind: "deleted" }
  | { readonly kind: "created"; readonly fields: ZooKeeperNode }
  | { readonly kind: "changed"; readonly fields: Partial<ZooKeeperNode> };

const DELETED: Outcome = { kind: "deleted" };

/**
 * The net effect of the log on a snapshot, so that the snapshot can be streamed and is never held in memory.
 *
 * A snapshot is fuzzy: each node shows some moment after the zxid in its name. But every later transaction is in the
 * log and states its result, so the last one to set a field decides it, whatever the snapshot had seen.
 */
export class Overlay {
  /** Created nodes stand in the order of their creation, which puts parents first. */
  readonly #outcomes = new Map<string, Outcome>();
  /** Before 3.6, the log does not say which nodes end with a session. */
  readonly #ephemerals = new Map<bigint, Set<string>>();
  readonly #owners = new Map<string, bigint>();

  /** To be called for the snapshot's nodes before the log is applied. */
  noteOwner({ path, owner }: Pick<ZooKeeperNode, "path" | "owner">): void {
    if (lifetimeOf(owner).kind !== "ephemeral") return;
    this.#owners.set(path, owner);
    this.#ephemerals.set(owner, (this.#ephemerals.get(owner) ?? new Set<string>()).add(path));
  }

  apply(transaction: Transaction, sessions: Map<bigint, number>): void {
    const { sessionId, zxid, timeMs } = transaction;
    for (const change of transaction.changes) {
      switch (change.kind) {
        case "create":
          this.#create(change, transaction);
          break;
        case "delete":
          this.#delete(change.path, zxid);
          break;
        case "setData":
          this.#change(change.path, { data: change.data, version: change.version, mzxid: zxid, mtime: timeMs });
          break;
        case "setAcl":
          this.#change(change.path, { acl: change.acl, aversion: change.aversion });
          break;
        case "openSession":
          sessions.set(sessionId, change.timeoutMs);
          break;
        case "closeSession":
          for (const path of [...change.ephemerals, ...(this.#ephemerals.get(sessionId) ?? [])])
            this.#delete(path, zxid);
          this.#ephemerals.delete(sessionId);
          sessions.delete(sessionId);
      }
    }
  }

  /** A snapshot's node as the log leaves it. Undefined if the log has deleted it, or created it anew. */
  update(node: ZooKeeperNode): ZooKeeperNode | undefined {
    const outcome = this.#outcomes.get(node.path);
    if (outcome === undefined) return node;
    if (outcome.kind !== "changed") return undefined;
    this.#outcomes.delete(node.path);
    // The snapshot's pzxid can be the later one: before 3.6, the log does not list the ephemerals that a session's end
    // deletes.
    return { ...node, ...outcome.fields, pzxid: Math.max(node.pzxid, outcome.fields.pzxid ?? 0) };
  }

  /** The nodes that the log has created, once all of the snapshot's have been through `update`. */
  *created(): Generator<ZooKeeperNode> {
    for (const [path, outcome] of this.#outcomes) {
      if (outcome.kind === "created") yield outcome.fields;
      if (outcome.kind === "changed" && !isBookkeeping(path)) {
        throw new Error(`the log changes ${JSON.stringify(path)}, which neither it nor the snapshot has created`);
      }
    }
  }

  #create(change: Change & { kind: "create" }, { zxid, timeMs }: Transaction): void {
    const { path, data, acl, owner } = change;
    const times = { czxid: zxid, mzxid: zxid, pzxid: zxid, ctime: timeMs, mtime: timeMs };
    const fields = { path, data, acl, owner, ...times, version: 0, cversion: 0, aversion: 0 };
    this.#forget(path);
    this.#outcomes.set(path, { kind: "created", fields });
    this.noteOwner(change);
    this.#change(parentOf(path), { cversion: change.parentCversion, pzxid: zxid });
  }

  #delete(path: string, zxid: number): void {
    this.#forget(path);
    this.#outcomes.set(path, DELETED);
    this.#change(parentOf(path), { pzxid: zxid });
  }

  #change(path: string, fields: Partial<ZooKeeperNode>): void {
    // Requests call the root "/", and snapshots "".
    const key = path === "/" ? "" : path;
    const outcome = this.#outcomes.get(key);
    if (outcome === undefined) this.#outcomes.set(key, { kind: "changed", fields });
    else if (outcome.kind !== "deleted") Object.assign(outcome.fields, fields);
  }

  #forget(path: string): void {
    this.#ephemerals.get(this.#owners.get(path) ?? 0n)?.delete(path);
    this.#owners.delete(path);
    this.#outcomes.delete(path);
  }
}

function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/"));
}
