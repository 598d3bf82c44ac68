import { copyBytes, type Writer } from "../../protocol/writer.js";
import { AclTable } from "../access/acl-table.js";
import type { Acl } from "../access/acl.js";
import { sameBytes, viewOf } from "../bytes.js";
import { copyAndHash, fold, mix, mixBytes, spread } from "../hashing.js";
import { Arenas } from "../memory/arenas.js";
import { RowAllocator } from "../memory/row-allocator.js";
import { Rows } from "../memory/rows.js";
import { Slabs } from "../memory/slabs.js";
import { SLASH } from "../paths.js";
import {
  Double,
  EXTRA_BYTES,
  ExtraDouble,
  ExtraInt,
  Int,
  Kind,
  KIND_BITS,
  NONE,
  ROOT,
  ROW_BYTES,
  type NodeDraft,
} from "./layout.js";

export const STAT_BYTES = 68;
const KIND_MASK = (1 << KIND_BITS) - 1;
/** A node with only a row has its name hashed again when it is deleted, which must not take long. */
const MAX_PLAIN_NAME_BYTES = 256;

/** Stores nodes and reads them. How they hang together, and how they change, is the business of `Tree`. */
export class Nodes {
  readonly arenas = new Arenas();
  readonly rows = new Rows(ROW_BYTES, this.arenas);
  readonly extras = new Rows(EXTRA_BYTES, this.arenas);
  readonly slabs = new Slabs(this.arenas);
  readonly acls = new AclTable();
  readonly #allocator = new RowAllocator(this.rows, Int.NextInChain);
  readonly #extraAllocator = new RowAllocator(this.extras, ExtraInt.Node);

  /** No node has this number or a higher one. */
  get end(): number {
    return this.#allocator.end;
  }

  get reusableBytes(): number {
    const rowBytes = this.#allocator.freedRows * ROW_BYTES + this.#extraAllocator.freedRows * EXTRA_BYTES;
    return rowBytes + this.slabs.freeBytes + this.arenas.holeBytes;
  }

  /** What it would take to give every node an extra row. */
  get reservedBytes(): number {
    return (this.#allocator.usedRows - this.#extraAllocator.usedRows) * EXTRA_BYTES;
  }

  /** One bounded step of giving back the memory of deleted nodes. Every node keeps its number. */
  compact(): void {
    this.#allocator.releaseEmptyPages();
    this.#extraAllocator.releaseEmptyPages();
    this.arenas.compact();
  }

  allocate(parent: number, draft: NodeDraft, indexHash: number): number {
    const { nameBytes, nameStart, nameEnd, kind } = draft;
    const node = this.#allocator.take();
    const ints = this.rows.ints(node);
    const doubles = this.rows.doubles(node);
    const i = this.rows.start(node);
    doubles[(i >> 1) + Double.Czxid] = draft.czxid;
    doubles[(i >> 1) + Double.Ctime] = draft.ctime;
    ints[i + Int.AclAndKind] = (this.acls.retain(draft.acl) << KIND_BITS) | kind;
    ints[i + Int.IndexHash] = indexHash;
    ints[i + Int.Parent] = parent;
    ints[i + Int.NameAddress] = this.slabs.store(nameBytes, nameStart, nameEnd - nameStart);
    this.storeData(node, draft.dataBytes, draft.dataStart, draft.dataLength);
    if (draft.isPlain && nameEnd - nameStart <= MAX_PLAIN_NAME_BYTES) return node;

    this.storeHistory(node, draft);
    if (kind === Kind.Ttl) this.extras.setDouble(this.extra(node), ExtraDouble.TtlMs, draft.ttlMs);
    if (kind === Kind.Ephemeral) {
      this.setExtraInt(node, ExtraInt.OwnerHigh, draft.ownerHigh);
      this.setExtraInt(node, ExtraInt.OwnerLow, draft.ownerLow);
    }
    return node;
  }

  free(node: number): void {
    const rows = this.rows;
    this.slabs.free(rows.int(node, Int.NameAddress));
    this.slabs.free(rows.int(node, Int.DataAddress));
    this.acls.release(this.#aclId(node));
    if (this.extra(node) !== NONE) this.#extraAllocator.free(this.extra(node));
    rows.setInt(node, Int.Extra, NONE);
    rows.setInt(node, Int.AclAndKind, Kind.Free);
    this.#allocator.free(node);
  }

  /** The number of its extra row, or NONE. */
  extra(node: number): number {
    return this.rows.int(node, Int.Extra);
  }

  extraInt(node: number, field: number): number {
    return this.extras.int(this.extra(node), field);
  }

  setExtraInt(node: number, field: number, value: number): void {
    this.extras.setInt(this.#extraToWrite(node), field, value);
  }

  /** All of the draft's Stat that can change after the creation. */
  storeHistory(node: number, draft: NodeDraft): void {
    this.storeModification(node, draft.mzxid, draft.mtime, draft.version);
    this.storeChildHistory(node, draft.pzxid, draft.childrenCreated);
    this.setExtraInt(node, ExtraInt.Aversion, draft.aversion);
  }

  storeModification(node: number, mzxid: number, mtime: number, version: number): void {
    const extra = this.#extraToWrite(node);
    this.extras.setDouble(extra, ExtraDouble.Mzxid, mzxid);
    this.extras.setDouble(extra, ExtraDouble.Mtime, mtime);
    this.extras.setInt(extra, ExtraInt.Version, version);
  }

  storeChildHistory(node: number, pzxid: number, childrenCreated: number): void {
    const extra = this.#extraToWrite(node);
    this.extras.setDouble(extra, ExtraDouble.Pzxid, pzxid);
    this.extras.setDouble(extra, ExtraDouble.ChildrenCreated, childrenCreated);
  }

  storeChildren(node: number, firstChild: number, added: number): void {
    const extra = this.#extraToWrite(node);
    const ints = this.extras.ints(extra);
    const i = this.extras.start(extra);
    ints[i + ExtraInt.FirstChild] = firstChild;
    ints[i + ExtraInt.ChildCount] += added;
  }

  /** The old value's block is left to the caller. */
  storeData(node: number, bytes: Buffer, start: number, length: number): void {
    const address = this.slabs.allocate(length);
    const hash = copyAndHash(viewOf(bytes), start, length, this.slabs.view(address), this.slabs.offset(address));
    this.rows.setInt(node, Int.DataAddress, address);
    this.rows.setInt(node, Int.DataHash, hash);
  }

  storeAcl(node: number, acl: Acl): void {
    const previous = this.#aclId(node);
    this.rows.setInt(node, Int.AclAndKind, (this.acls.retain(acl) << KIND_BITS) | this.kind(node));
    this.acls.release(previous);
  }

  kind(node: number): Kind {
    return (this.rows.int(node, Int.AclAndKind) & KIND_MASK) as Kind;
  }

  acl(node: number): Acl {
    return this.acls.get(this.#aclId(node));
  }

  czxid(node: number): number {
    return this.rows.double(node, Double.Czxid);
  }

  ctime(node: number): number {
    return this.rows.double(node, Double.Ctime);
  }

  mzxid(node: number): number {
    return this.#sinceCreation(node, ExtraDouble.Mzxid, Double.Czxid);
  }

  mtime(node: number): number {
    return this.#sinceCreation(node, ExtraDouble.Mtime, Double.Ctime);
  }

  pzxid(node: number): number {
    return this.#sinceCreation(node, ExtraDouble.Pzxid, Double.Czxid);
  }

  version(node: number): number {
    return this.extraInt(node, ExtraInt.Version);
  }

  aversion(node: number): number {
    return this.extraInt(node, ExtraInt.Aversion);
  }

  childCount(node: number): number {
    return this.extraInt(node, ExtraInt.ChildCount);
  }

  childrenCreated(node: number): number {
    return this.extras.double(this.extra(node), ExtraDouble.ChildrenCreated);
  }

  ttlMs(node: number): number {
    return this.extras.double(this.extra(node), ExtraDouble.TtlMs);
  }

  parent(node: number): number {
    return this.rows.int(node, Int.Parent);
  }

  firstChild(node: number): number {
    return this.extraInt(node, ExtraInt.FirstChild);
  }

  nextSibling(node: number): number {
    return this.rows.int(node, Int.NextSibling);
  }

  /** The node after this one in a walk of `top`'s subtree that takes parents first, or NONE. */
  nextInSubtree(node: number, top: number): number {
    if (this.firstChild(node) !== NONE) return this.firstChild(node);
    for (let at = node; at !== top; at = this.parent(at)) {
      if (this.nextSibling(at) !== NONE) return this.nextSibling(at);
    }
    return NONE;
  }

  pathHash(node: number): number {
    return this.extra(node) === NONE ? this.#hashPath(node) : this.extraInt(node, ExtraInt.PathHash);
  }

  nameLength(node: number): number {
    return this.slabs.length(this.rows.int(node, Int.NameAddress));
  }

  dataBytes(node: number): number {
    return Math.max(0, this.slabs.length(this.rows.int(node, Int.DataAddress)));
  }

  /** The start of its value, a character for each byte. */
  dataText(node: number, maxBytes: number): string {
    const length = Math.min(this.dataBytes(node), maxBytes);
    if (length === 0) return "";
    const address = this.rows.int(node, Int.DataAddress);
    const start = this.slabs.offset(address);
    return this.slabs.bytes(address).toString("latin1", start, start + length);
  }

  /** The bytes of its name and value. */
  size(node: number): number {
    return this.nameLength(node) + this.dataBytes(node);
  }

  hasName(node: number, bytes: Buffer, start: number, end: number): boolean {
    if (this.nameLength(node) !== end - start) return false;
    const address = this.rows.int(node, Int.NameAddress);
    return sameBytes(this.slabs.bytes(address), this.slabs.offset(address), bytes, start, end - start);
  }

  path(node: number): Buffer {
    if (node === ROOT) return Buffer.of(SLASH);
    let length = 0;
    for (let at = node; at !== ROOT; at = this.parent(at)) length += 1 + this.nameLength(at);
    const path = Buffer.allocUnsafe(length);
    for (let at = node; at !== ROOT; at = this.parent(at)) {
      const address = this.rows.int(at, Int.NameAddress);
      const start = this.slabs.offset(address);
      length -= this.nameLength(at);
      copyBytes(this.slabs.bytes(address), start, start + this.nameLength(at), path, length);
      path[--length] = SLASH;
    }
    return path;
  }

  writeName(node: number, writer: Writer): void {
    this.#writeBlock(this.rows.int(node, Int.NameAddress), writer);
  }

  writeData(node: number, writer: Writer): void {
    this.#writeBlock(this.rows.int(node, Int.DataAddress), writer);
  }

  writeStat(node: number, writer: Writer, dataLength = this.dataBytes(node)): void {
    const extra = this.extra(node);
    const ints = this.extras.ints(extra);
    const doubles = this.extras.doubles(extra);
    const i = this.extras.start(extra);
    const d = i >> 1;
    const at = writer.reserve(STAT_BYTES);
    const ephemeral = this.kind(node) === Kind.Ephemeral;
    const created = this.rows.doubles(node);
    const czxid = created[(this.rows.start(node) >> 1) + Double.Czxid];
    const ctime = created[(this.rows.start(node) >> 1) + Double.Ctime];
    writer.setLong(at, czxid);
    writer.setLong(at + 8, extra === NONE ? czxid : doubles[d + ExtraDouble.Mzxid]);
    writer.setLong(at + 16, ctime);
    writer.setLong(at + 24, extra === NONE ? ctime : doubles[d + ExtraDouble.Mtime]);
    writer.setInt(at + 32, ints[i + ExtraInt.Version]);
    // cversion counts creations and deletions, and every child that was created and is not here was deleted.
    writer.setInt(at + 36, (2 * doubles[d + ExtraDouble.ChildrenCreated] - ints[i + ExtraInt.ChildCount]) | 0);
    writer.setInt(at + 40, ints[i + ExtraInt.Aversion]);
    writer.setInt(at + 44, ephemeral ? ints[i + ExtraInt.OwnerHigh] : 0);
    writer.setInt(at + 48, ephemeral ? ints[i + ExtraInt.OwnerLow] : 0);
    writer.setInt(at + 52, dataLength);
    writer.setInt(at + 56, ints[i + ExtraInt.ChildCount]);
    writer.setLong(at + 60, extra === NONE ? czxid : doubles[d + ExtraDouble.Pzxid]);
  }

  /** The node's share of the tree's digest. It is the same with an extra row and without. */
  digest(node: number): number {
    const row = this.rows.ints(node);
    const at = this.rows.start(node);
    const kind = row[at + Int.AclAndKind] & KIND_MASK;
    const acl = this.acls.get(row[at + Int.AclAndKind] >>> KIND_BITS);
    const extra = row[at + Int.Extra];
    const ints = this.extras.ints(extra);
    const doubles = this.extras.doubles(extra);
    const i = this.extras.start(extra);
    const d = i >> 1;
    const pathHash = extra === NONE ? this.#hashPath(node) : ints[i + ExtraInt.PathHash];
    let content = mix(mix(mix(pathHash, kind), acl.hash), row[at + Int.DataHash]);
    content = mix(mix(content, ints[i + ExtraInt.Version]), ints[i + ExtraInt.Aversion]);
    if (kind === Kind.Ttl) content = mix(content, fold(doubles[d + ExtraDouble.TtlMs]));
    if (kind === Kind.Ephemeral) content = mix(mix(content, ints[i + ExtraInt.OwnerHigh]), ints[i + ExtraInt.OwnerLow]);

    const created = this.rows.doubles(node);
    const czxid = fold(created[(at >> 1) + Double.Czxid]);
    const ctime = fold(created[(at >> 1) + Double.Ctime]);
    const mzxid = extra === NONE ? czxid : fold(doubles[d + ExtraDouble.Mzxid]);
    const pzxid = extra === NONE ? czxid : fold(doubles[d + ExtraDouble.Pzxid]);
    const mtime = extra === NONE ? ctime : fold(doubles[d + ExtraDouble.Mtime]);
    const zxids = mix(mix(mix(0, czxid), mzxid), pzxid);
    return spread(content ^ mix(mix(mix(zxids, ctime), mtime), fold(doubles[d + ExtraDouble.ChildrenCreated])));
  }

  /** A field of the Stat that keeps the value from the creation until there is an extra row. */
  #sinceCreation(node: number, field: number, creationField: number): number {
    const extra = this.extra(node);
    return extra === NONE ? this.rows.double(node, creationField) : this.extras.double(extra, field);
  }

  #extraToWrite(node: number): number {
    const extra = this.extra(node);
    return extra === NONE ? this.#addExtra(node) : extra;
  }

  /** The row says what its absence said. It stays until the node is freed, even if the change is rolled back. */
  #addExtra(node: number): number {
    const extra = this.#extraAllocator.take();
    const { extras } = this;
    extras.clear(extra);
    extras.setDouble(extra, ExtraDouble.Mzxid, this.czxid(node));
    extras.setDouble(extra, ExtraDouble.Pzxid, this.czxid(node));
    extras.setDouble(extra, ExtraDouble.Mtime, this.ctime(node));
    extras.setInt(extra, ExtraInt.PathHash, this.#hashPath(node));
    extras.setInt(extra, ExtraInt.Node, node);
    this.rows.setInt(node, Int.Extra, extra);
    return extra;
  }

  /** A node with children has an extra row, so this does not go far up. */
  #hashPath(node: number): number {
    const parent = this.parent(node);
    if (parent === NONE) return 0;
    const { slabs } = this;
    const address = this.rows.int(node, Int.NameAddress);
    const start = slabs.offset(address);
    return mixBytes(this.pathHash(parent), slabs.bytes(address), start, start + slabs.length(address));
  }

  #aclId(node: number): number {
    return this.rows.int(node, Int.AclAndKind) >>> KIND_BITS;
  }

  #writeBlock(address: number, writer: Writer): void {
    const length = this.slabs.length(address);
    writer.int(length);
    if (length <= 0) return;
    const start = this.slabs.offset(address);
    writer.raw(this.slabs.bytes(address), start, start + length);
  }
}
