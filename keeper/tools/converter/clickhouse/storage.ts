import { randomBytes } from "node:crypto";
import { DecodeError } from "../../../protocol/reader.js";
import { Writer } from "../../../protocol/writer.js";
import type { Acl } from "../../../state/access/acl.js";
import { NO_BYTES } from "../../../state/bytes.js";
import { Rows } from "../../../state/memory/rows.js";
import { isKeeperPath, isValidPath, nextSlash } from "../../../state/paths.js";
import { Store } from "../../../state/store.js";
import { Kind, NodeDraft, NONE, ROOT } from "../../../state/tree/layout.js";
import { WriteRule } from "../../../state/write-rules.js";
import { hashNode } from "./digest.js";
import { EMPTY_STAT, isEphemeral, type NodeStat } from "./node.js";

const Double = { Czxid: 0, Mzxid: 1, Pzxid: 2, Ctime: 3, Mtime: 4, NextSequence: 5, TtlMs: 6 } as const;
const Int = { Version: 14, Cversion: 15, Aversion: 16, Children: 17, OwnerHigh: 18, OwnerLow: 19, Acl: 20 } as const;
const ROW_BYTES = 88;
const KEEPER = Buffer.from("/keeper");
const NO_LISTENER = { onChange(): void {} };

export function quoted(path: Buffer): string {
  return JSON.stringify(path.toString());
}

/**
 * ClickHouse Keeper's nodes. A tree of Keeper's own holds the names and values, which keeps millions of them off the
 * heap. The Stats are kept beside it, since they follow other rules.
 */
export class Storage {
  readonly #tree = new Store(randomBytes(4).readInt32BE()).tree;
  readonly #stats = new Rows(ROW_BYTES);
  /** Numbered from 1, so that a row of zeros is a node that the snapshot has not brought yet. */
  readonly #acls: Acl[] = [];
  readonly #aclNumbers = new Map<string, number>();
  /** By session, the nodes that were at some time its ephemerals. */
  readonly #owned = new Map<bigint, Set<number>>();
  #undo: [node: number, stat: NodeStat][] = [];
  readonly #draft = new NodeDraft();
  readonly #scratch = new Writer();

  constructor() {
    this.#stats.reserve(this.#tree.insert(NONE, this.#draft) + 1);
  }

  get hasChanges(): boolean {
    return this.#undo.length > 0;
  }

  /** Returns NONE if there is no such node. */
  find(path: Buffer): number {
    return path.length === 0 ? NONE : this.#tree.findPath(path);
  }

  parent(node: number): number {
    return this.#tree.nodes.parent(node);
  }

  hasChildren(node: number): boolean {
    return this.#tree.nodes.firstChild(node) !== NONE;
  }

  path(node: number): Buffer {
    return this.#tree.nodes.path(node);
  }

  /** Valid until the next call. */
  data(node: number): Buffer {
    this.#tree.nodes.writeData(node, this.#scratch.clear());
    return this.#scratch.bytes.subarray(4, this.#scratch.length);
  }

  stat(node: number): NodeStat {
    const rows = this.#stats;
    return {
      czxid: rows.double(node, Double.Czxid),
      mzxid: rows.double(node, Double.Mzxid),
      pzxid: rows.double(node, Double.Pzxid),
      ctime: rows.double(node, Double.Ctime),
      mtime: rows.double(node, Double.Mtime),
      version: rows.int(node, Int.Version),
      cversion: rows.int(node, Int.Cversion),
      aversion: rows.int(node, Int.Aversion),
      numChildren: rows.int(node, Int.Children),
      nextSequence: rows.double(node, Double.NextSequence),
      owner: (BigInt(rows.int(node, Int.OwnerHigh)) << 32n) | BigInt(rows.int(node, Int.OwnerLow) >>> 0),
      ttlMs: rows.double(node, Double.TtlMs),
      acl: this.#acls[rows.int(node, Int.Acl) - 1],
    };
  }

  /** Parents come first. */
  *subtree(top = ROOT): Generator<number> {
    for (let node = top; node !== NONE; node = this.#tree.nodes.nextInSubtree(node, top)) yield node;
  }

  hash(node: number, digestVersion: number): bigint {
    return hashNode(digestVersion, this.path(node), this.data(node), this.stat(node));
  }

  /** For a session that is closing. */
  takeEphemerals(sessionId: bigint): number[] {
    const nodes = [...(this.#owned.get(sessionId) ?? [])];
    this.#owned.delete(sessionId);
    return nodes.filter((node) => this.#tree.nodes.kind(node) !== Kind.Free && this.stat(node).owner === sessionId);
  }

  /** Adds a node of a snapshot. Ancestors that have not come yet get a place. */
  load(path: Buffer, data: Buffer, stat: NodeStat): void {
    if (!isValidPath(path, 0, path.length, WriteRule.KeeperPaths)) {
      throw new DecodeError(`the path ${quoted(path)} has an empty name`);
    }
    if (isKeeperPath(path, 0, path.length) && (!path.equals(KEEPER) || data.length > 0)) {
      throw new DecodeError(`it has data at ${quoted(path)}, which is reserved for the server's own nodes`);
    }
    const tree = this.#tree;
    let node = ROOT;
    for (let start = 1, end; start < path.length; start = end + 1) {
      end = nextSlash(path, start, path.length);
      this.#draft.setName(path, start, end);
      node = tree.child(node, path, start, end) || tree.insert(node, this.#draft);
      this.#stats.reserve(node + 1);
    }
    if (this.#isLoaded(node)) throw new DecodeError(`it has the node ${quoted(path)} twice`);
    this.#store(node, stat);
    this.setData(node, data);
    this.commit();
  }

  /** Adds the nodes that ClickHouse Keeper adds when it starts. */
  finishLoading(): void {
    if (!this.#isLoaded(ROOT) && !this.hasChildren(ROOT)) this.#store(ROOT, EMPTY_STAT);
    for (const node of this.subtree()) {
      if (this.#isLoaded(node)) continue;
      throw new DecodeError(`it lacks the node ${quoted(this.path(node))}, and has children of it`);
    }
    if (this.find(KEEPER) !== NONE) return;
    this.load(KEEPER, NO_BYTES, EMPTY_STAT);
    this.#store(ROOT, { ...this.stat(ROOT), numChildren: this.stat(ROOT).numChildren + 1 });
  }

  /** This and the next three show at once, and are then all committed or all rolled back. */
  create(parent: number, name: Buffer, data: Buffer, stat: NodeStat): void {
    this.#draft.setName(name, 0, name.length);
    const node = this.#tree.create(parent, this.#draft);
    this.#stats.reserve(node + 1);
    this.#store(node, stat);
    this.setData(node, data);
  }

  remove(node: number): void {
    this.#tree.remove(node, 0);
  }

  setData(node: number, data: Buffer): void {
    this.#tree.setData(node, data, 0, data.length, 0, 0, 0);
  }

  update(node: number, change: (stat: NodeStat) => Partial<NodeStat>): void {
    const stat = this.stat(node);
    this.#undo.push([node, stat]);
    this.#store(node, { ...stat, ...change(stat) });
  }

  commit(): void {
    this.#tree.commit(NO_LISTENER, 0);
    this.#undo = [];
  }

  rollBack(): void {
    this.#tree.rollBack();
    for (const [node, stat] of this.#undo.reverse()) this.#store(node, stat);
    this.#undo = [];
  }

  #isLoaded(node: number): boolean {
    return this.#stats.int(node, Int.Acl) !== 0;
  }

  #store(node: number, stat: NodeStat): void {
    const rows = this.#stats;
    if (!this.#aclNumbers.has(stat.acl.key)) this.#aclNumbers.set(stat.acl.key, this.#acls.push(stat.acl));
    rows.setDouble(node, Double.Czxid, stat.czxid);
    rows.setDouble(node, Double.Mzxid, stat.mzxid);
    rows.setDouble(node, Double.Pzxid, stat.pzxid);
    rows.setDouble(node, Double.Ctime, stat.ctime);
    rows.setDouble(node, Double.Mtime, stat.mtime);
    rows.setDouble(node, Double.NextSequence, stat.nextSequence);
    rows.setDouble(node, Double.TtlMs, stat.ttlMs);
    rows.setInt(node, Int.Version, stat.version);
    rows.setInt(node, Int.Cversion, stat.cversion);
    rows.setInt(node, Int.Aversion, stat.aversion);
    rows.setInt(node, Int.Children, stat.numChildren);
    rows.setInt(node, Int.OwnerHigh, Number(stat.owner >> 32n));
    rows.setInt(node, Int.OwnerLow, Number(BigInt.asIntN(32, stat.owner)));
    rows.setInt(node, Int.Acl, this.#aclNumbers.get(stat.acl.key) ?? 0);
    if (isEphemeral(stat)) this.#owned.set(stat.owner, (this.#owned.get(stat.owner) ?? new Set<number>()).add(node));
  }
}
