import { EventType } from "../../protocol/codes.js";
import type { Acl } from "../access/acl.js";
import { Rows } from "../memory/rows.js";
import { nextSlash, SLASH } from "../paths.js";
import type { SessionRecord, Sessions } from "../sessions.js";
import { Defragmenter } from "./defragmenter.js";
import { Cost, Meter } from "../slices.js";
import { DueQueue } from "./due-queue.js";
import { ExtraInt, Int, Kind, NONE, ROOT, type NodeDraft } from "./layout.js";
import { LinkedLists } from "./linked-lists.js";
import { ListCache } from "./list-cache.js";
import { NameIndex } from "./name-index.js";
import { Nodes } from "./nodes.js";
import { SubtreeSizes } from "./subtree-sizes.js";

/** A row of the journal: a change, named by its event, and what it overwrote. The first three are doubles. */
const Undo = {
  Zxid: 0,
  Sequence: 0,
  Mtime: 1,
  Type: 4,
  Node: 5,
  Version: 6,
  AclId: 6,
  DataAddress: 7,
  DataHash: 8,
} as const;
const UNDO_BYTES = 40;

/** The journal's types for the changes that fire no watch. */
export const QuietChange = { Acl: -1, Sequence: -2 } as const;
export type QuietChange = (typeof QuietChange)[keyof typeof QuietChange];

export interface ChangeListener {
  /** The node and its ancestors can still be read, even if they were deleted. */
  onChange(nodes: Nodes, type: EventType, node: number, zxid: number): void;
  onQuietChange?(nodes: Nodes, type: QuietChange, node: number, zxid: number): void;
}

/** How a snapshot under way keeps the state that it started from. */
export interface CopyOnWrite {
  beforeChange(node: number): void;
  afterCreation(node: number): void;
}

/** The znodes. A write's changes show at once, and are then all committed or all rolled back. */
export class Tree {
  readonly nodes = new Nodes();
  readonly dueQueue = new DueQueue(this.nodes);
  readonly meter = new Meter();
  readonly sizes = new SubtreeSizes(this.nodes, this.meter);
  readonly lists = new ListCache();
  copyOnWrite: CopyOnWrite | undefined;
  readonly #sessions: Sessions;
  readonly #index: NameIndex;
  readonly #siblings = new LinkedLists(this.nodes.rows, Int.NextSibling, Int.PreviousSibling);
  readonly #owned = new LinkedLists(this.nodes.extras, ExtraInt.NextOwned, ExtraInt.PreviousOwned);
  readonly #defragmenter = new Defragmenter(this.nodes);
  readonly #journal = new Rows(UNDO_BYTES);
  #changes = 0;
  #committed = 0;
  #digest = 0;
  #count = 0;
  #ephemerals = 0;
  #dataBytes = 0;
  #highestSequence = 0;

  constructor(sessions: Sessions, hashSeed: number, expectedNodes: number) {
    this.#sessions = sessions;
    this.#index = new NameIndex(this.nodes, hashSeed, expectedNodes);
  }

  /** A sum over the nodes, so the order in which they came does not matter. */
  get digest(): number {
    return this.#digest;
  }

  get count(): number {
    return this.#count;
  }

  get ephemerals(): number {
    return this.#ephemerals;
  }

  get dataBytes(): number {
    return this.#dataBytes;
  }

  set dataBytes(recounted: number) {
    this.#dataBytes = recounted;
  }

  /** The highest that a counter has been since the tree was loaded. */
  get highestSequence(): number {
    return this.#highestSequence;
  }

  /** Returns NONE if there is no such node. As in ZooKeeper, the empty path finds the root. */
  find(bytes: Buffer, start: number, end: number): number {
    if (start === end) return ROOT;
    if (bytes[start] !== SLASH) return NONE;
    if (end - start === 1) return ROOT;
    let node = ROOT;
    for (let slash = start; slash < end && node !== NONE;) {
      const nameStart = slash + 1;
      slash = nextSlash(bytes, nameStart, end);
      node = this.#index.find(node, bytes, nameStart, slash);
    }
    return node;
  }

  findPath(path: Buffer): number {
    return this.find(path, 0, path.length);
  }

  child(parent: number, bytes: Buffer, start: number, end: number): number {
    return this.#index.find(parent, bytes, start, end);
  }

  *ephemeralsOf(session: SessionRecord): Generator<number> {
    const { nodes } = this;
    for (let node = session.firstEphemeral; node !== NONE;) {
      yield node;
      node = nodes.extras.int(nodes.extraInt(node, ExtraInt.NextOwned), ExtraInt.Node);
    }
  }

  /** Adds a node for good and leaves its parent's history alone. The first is the root. */
  insert(parent: number, draft: NodeDraft): number {
    const node = this.load(parent, draft);
    this.#index.add(node);
    return node;
  }

  /** Indexes the loaded nodes from `first` on. */
  indexLoaded(first: number): void {
    this.#index.addAll(first, this.nodes.end);
  }

  /** Like `insert`, but the node cannot be found until `indexLoaded`. */
  load(parent: number, draft: NodeDraft): number {
    const hash = this.#index.hash(parent, draft.nameBytes, draft.nameStart, draft.nameEnd);
    const node = this.nodes.allocate(parent, draft, hash);
    this.copyOnWrite?.afterCreation(node);
    this.#attach(node);
    if (draft.childrenCreated > this.#highestSequence) this.#highestSequence = draft.childrenCreated;
    return node;
  }

  /** Gives a node the draft's value, ACL and Stat for good. Its name and kind stay. For imports, which know no watches. */
  overwrite(node: number, draft: NodeDraft): void {
    const { nodes } = this;
    this.#beginEdit(node);
    nodes.slabs.free(nodes.rows.int(node, Int.DataAddress));
    nodes.storeData(node, draft.dataBytes, draft.dataStart, draft.dataLength);
    nodes.storeAcl(node, draft.acl);
    nodes.storeHistory(node, draft);
    this.#endEdit(node);
    if (draft.childrenCreated > this.#highestSequence) this.#highestSequence = draft.childrenCreated;
  }

  /** The opposite of `insert`. The node must be childless. */
  erase(node: number): void {
    this.#detach(node);
    this.#free(node);
  }

  create(parent: number, draft: NodeDraft): number {
    const pzxid = this.#stampParent(parent, draft.czxid, 1);
    const node = this.insert(parent, draft);
    this.#record(EventType.Created, node, pzxid);
    return node;
  }

  /** The node must be childless. */
  remove(node: number, zxid: number): void {
    this.copyOnWrite?.beforeChange(node);
    this.#record(EventType.Deleted, node, this.#stampParent(this.nodes.parent(node), zxid, 0));
    this.#detach(node);
  }

  setData(
    node: number,
    bytes: Buffer,
    start: number,
    length: number,
    version: number,
    zxid: number,
    timeMs: number,
  ): void {
    const { nodes } = this;
    const journal = this.#journal;
    const change = this.#record(EventType.DataChanged, node, nodes.mzxid(node));
    journal.setDouble(change, Undo.Mtime, nodes.mtime(node));
    journal.setInt(change, Undo.Version, nodes.version(node));
    journal.setInt(change, Undo.DataAddress, nodes.rows.int(node, Int.DataAddress));
    journal.setInt(change, Undo.DataHash, nodes.rows.int(node, Int.DataHash));
    this.#beginEdit(node);
    this.sizes.tally(node, 0, -1);
    nodes.storeData(node, bytes, start, length);
    this.sizes.tally(node, 0, 1);
    nodes.storeModification(node, zxid, timeMs, version);
    this.#endEdit(node);
  }

  setAcl(node: number, acl: Acl): void {
    // The old list stays in the table until the write ends, so a list that comes back is shared and all are counted.
    const change = this.#record(QuietChange.Acl, node, 0);
    this.#journal.setInt(change, Undo.AclId, this.nodes.acls.retain(this.nodes.acl(node)));
    this.#storeAcl(node, acl, 1);
  }

  /** Makes `next` the number of the node's next sequential child, unless its counter is there already. */
  raiseSequence(node: number, next: number): void {
    const previous = this.nodes.childrenCreated(node);
    if (next <= previous) return;
    this.#record(QuietChange.Sequence, node, previous);
    this.#stampParent(node, this.nodes.pzxid(node), next - previous);
  }

  /**
   * Reports the changes in order and frees what they replaced. Children are deleted, so freed, before parents.
   * Returns false if the slice ends first, and goes on at the next call.
   */
  commit(listener: ChangeListener, zxid: number): boolean {
    const nodes = this.nodes;
    while (this.#committed < this.#changes) {
      if (this.meter.isSliceOver) return false;
      this.meter.add(Cost.Change);
      const change = this.#committed++;
      const type = this.#journal.int(change, Undo.Type) as EventType | QuietChange;
      const node = this.#journal.int(change, Undo.Node);
      if (type === QuietChange.Acl || type === QuietChange.Sequence) {
        listener.onQuietChange?.(nodes, type, node, zxid);
        if (type === QuietChange.Acl) nodes.acls.release(this.#journal.int(change, Undo.AclId));
        else this.#noteSequence(node);
        continue;
      }
      listener.onChange(nodes, type, node, zxid);
      if (type === EventType.DataChanged) nodes.slabs.free(this.#journal.int(change, Undo.DataAddress));
      else if (type === EventType.Deleted) this.#free(node);
      else this.#noteSequence(nodes.parent(node));
    }
    this.#changes = this.#committed = 0;
    this.#journal.shrink();
    return true;
  }

  /** Returns false if the slice ends first, and goes on at the next call. */
  rollBack(): boolean {
    while (this.#changes > 0) {
      if (this.meter.isSliceOver) return false;
      this.meter.add(Cost.Change);
      const change = --this.#changes;
      const type = this.#journal.int(change, Undo.Type);
      const node = this.#journal.int(change, Undo.Node);
      const zxid = this.#journal.double(change, Undo.Zxid);
      if (type === EventType.DataChanged) this.#restoreData(node, change);
      else if (type === QuietChange.Acl) this.#restoreAcl(node, this.#journal.int(change, Undo.AclId));
      else if (type === QuietChange.Sequence) {
        const raisedBy = this.nodes.childrenCreated(node) - this.#journal.double(change, Undo.Sequence);
        this.#stampParent(node, this.nodes.pzxid(node), -raisedBy);
      } else if (type === EventType.Deleted) {
        this.#stampParent(this.nodes.parent(node), zxid, 0);
        this.#attach(node);
        this.#index.add(node);
      } else {
        this.#stampParent(this.nodes.parent(node), zxid, -1);
        this.#detach(node);
        this.#free(node);
      }
    }
    return true;
  }

  compact(): void {
    this.#index.compact();
    this.#defragmenter.step();
    this.nodes.compact();
  }

  #record(type: EventType | QuietChange, node: number, previousZxid: number): number {
    const change = this.#changes++;
    this.meter.add(Cost.Change);
    this.#journal.reserve(this.#changes);
    this.#journal.setInt(change, Undo.Type, type);
    this.#journal.setInt(change, Undo.Node, node);
    this.#journal.setDouble(change, Undo.Zxid, previousZxid);
    return change;
  }

  #storeAcl(node: number, acl: Acl, versionStep: number): void {
    this.#beginEdit(node);
    this.nodes.storeAcl(node, acl);
    this.nodes.setExtraInt(node, ExtraInt.Aversion, this.nodes.aversion(node) + versionStep);
    this.#endEdit(node);
  }

  #restoreAcl(node: number, aclId: number): void {
    this.#storeAcl(node, this.nodes.acls.get(aclId), -1);
    this.nodes.acls.release(aclId);
  }

  #noteSequence(node: number): void {
    const sequence = this.nodes.childrenCreated(node);
    if (sequence > this.#highestSequence) this.#highestSequence = sequence;
  }

  #free(node: number): void {
    this.sizes.onFreed(node);
    this.nodes.free(node);
  }

  #restoreData(node: number, change: number): void {
    const rows = this.nodes.rows;
    const journal = this.#journal;
    this.#beginEdit(node);
    this.sizes.tally(node, 0, -1);
    this.nodes.slabs.free(rows.int(node, Int.DataAddress));
    const version = journal.int(change, Undo.Version);
    this.nodes.storeModification(node, journal.double(change, Undo.Zxid), journal.double(change, Undo.Mtime), version);
    rows.setInt(node, Int.DataAddress, journal.int(change, Undo.DataAddress));
    rows.setInt(node, Int.DataHash, journal.int(change, Undo.DataHash));
    this.sizes.tally(node, 0, 1);
    this.#endEdit(node);
  }

  /** Returns the pzxid that it replaced. */
  #stampParent(parent: number, pzxid: number, creations: number): number {
    const { nodes } = this;
    const previous = nodes.pzxid(parent);
    this.#beginEdit(parent);
    nodes.storeChildHistory(parent, pzxid, nodes.childrenCreated(parent) + creations);
    this.#endEdit(parent);
    return previous;
  }

  #beginEdit(node: number): void {
    this.copyOnWrite?.beforeChange(node);
    this.#tally(node, -1);
  }

  #endEdit(node: number): void {
    this.#tally(node, 1);
    this.#reschedule(node);
  }

  #tally(node: number, sign: number): void {
    if (this.nodes.kind(node) === Kind.Local) return;
    this.#digest = (this.#digest + Math.imul(sign, this.nodes.digest(node))) | 0;
    this.#dataBytes += sign * this.nodes.size(node);
    this.#count += sign;
  }

  #isReapable(node: number): boolean {
    const kind = this.nodes.kind(node);
    return kind === Kind.Container || kind === Kind.Ttl;
  }

  #reschedule(node: number): void {
    if (this.#isReapable(node)) this.dueQueue.update(node);
  }

  #attach(node: number): void {
    const { nodes } = this;
    const parent = nodes.parent(node);
    const kind = nodes.kind(node);
    this.#endEdit(node);
    this.sizes.tally(node, 1, 1);
    // `/keeper` can be found but is not among the root's children, whose list and Stat stay ZooKeeper's.
    if (parent === NONE || (kind === Kind.Local && parent === ROOT)) return;
    this.#setChildren(parent, this.#siblings.append(nodes.firstChild(parent), node), 1);
    if (kind !== Kind.Ephemeral) return;
    const owner = this.#ownerOf(node);
    const first = this.#owned.append(nodes.extra(owner.firstEphemeral), nodes.extra(node));
    owner.firstEphemeral = nodes.extras.int(first, ExtraInt.Node);
    this.#ephemerals++;
  }

  #detach(node: number): void {
    const { nodes } = this;
    const parent = nodes.parent(node);
    this.#tally(node, -1);
    this.sizes.tally(node, 1, -1);
    this.#index.remove(node);
    this.#setChildren(parent, this.#siblings.remove(nodes.firstChild(parent), node), -1);
    if (this.#isReapable(node)) this.dueQueue.remove(node);
    if (nodes.kind(node) !== Kind.Ephemeral) return;
    const owner = this.#ownerOf(node);
    const first = this.#owned.remove(nodes.extra(owner.firstEphemeral), nodes.extra(node));
    owner.firstEphemeral = nodes.extras.int(first, ExtraInt.Node);
    this.#ephemerals--;
  }

  #setChildren(parent: number, first: number, added: number): void {
    this.nodes.storeChildren(parent, first, added);
    this.lists.forget(parent);
    this.#reschedule(parent);
  }

  #ownerOf(node: number): SessionRecord {
    const { nodes } = this;
    const owner = this.#sessions.get(nodes.extraInt(node, ExtraInt.OwnerHigh), nodes.extraInt(node, ExtraInt.OwnerLow));
    if (owner === undefined) throw new Error(`the ephemeral node ${nodes.path(node).toString()} has no session`);
    return owner;
  }
}
