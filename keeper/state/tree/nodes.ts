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
import { Double, Int, Kind, KIND_BITS, NONE, ROOT, ROW_BYTES, type NodeDraft } from "./layout.js";

export const STAT_BYTES = 68;

/** Stores nodes and reads them. How they hang together, and how they change, is the business of `Tree`. */
export class Nodes {
  readonly arenas = new Arenas();
  readonly rows = new Rows(ROW_BYTES, this.arenas);
  readonly slabs = new Slabs(this.arenas);
  readonly acls = new AclTable();
  readonly #allocator = new RowAllocator(this.rows, Int.NextInChain);

  /** No node has this number or a higher one. */
  get end(): number {
    return this.#allocator.end;
  }

  get reusableBytes(): number {
    return this.#allocator.freedRows * ROW_BYTES + this.slabs.freeBytes + this.arenas.holeBytes;
  }

  /** One bounded step of giving back the memory of deleted nodes. Every node keeps its number. */
  compact(): void {
    this.#allocator.releaseEmptyPages();
    this.arenas.compact();
  }

  allocate(parent: number, draft: NodeDraft): number {
    const { nameBytes, nameStart, nameEnd, kind } = draft;
    const node = this.#allocator.take();
    const ints = this.rows.ints(node);
    const doubles = this.rows.doubles(node);
    const i = this.rows.start(node);
    const d = i >> 1;
    doubles[d + Double.Czxid] = draft.czxid;
    doubles[d + Double.Mzxid] = draft.mzxid;
    doubles[d + Double.Pzxid] = draft.pzxid;
    doubles[d + Double.Ctime] = draft.ctime;
    doubles[d + Double.Mtime] = draft.mtime;
    doubles[d + Double.ChildrenCreated] = draft.childrenCreated;
    doubles[d + Double.TtlMs] = kind === Kind.Ttl ? draft.ttlMs : 0;
    if (kind === Kind.Ephemeral) {
      ints[i + Int.OwnerHigh] = draft.ownerHigh;
      ints[i + Int.OwnerLow] = draft.ownerLow;
    }
    ints[i + Int.Version] = draft.version;
    ints[i + Int.Aversion] = draft.aversion;
    ints[i + Int.DuePosition] = 0;
    ints[i + Int.AclAndKind] = (this.acls.retain(draft.acl) << KIND_BITS) | kind;
    ints[i + Int.Parent] = parent;
    ints[i + Int.NameAddress] = this.slabs.store(nameBytes, nameStart, nameEnd - nameStart);
    ints[i + Int.NameLength] = nameEnd - nameStart;
    ints[i + Int.PathHash] = parent === NONE ? 0 : mixBytes(this.pathHash(parent), nameBytes, nameStart, nameEnd);
    this.storeData(node, draft.dataBytes, draft.dataStart, draft.dataLength);
    return node;
  }

  /** The node must be childless, which leaves its row ready for the next one. */
  free(node: number): void {
    const rows = this.rows;
    this.slabs.free(rows.int(node, Int.NameAddress));
    this.slabs.free(rows.int(node, Int.DataAddress));
    this.acls.release(this.#aclId(node));
    rows.setInt(node, Int.AclAndKind, Kind.Free);
    this.#allocator.free(node);
  }

  /** The old value's block is left to the caller. */
  storeData(node: number, bytes: Buffer, start: number, length: number): void {
    const address = this.slabs.allocate(length);
    const hash = copyAndHash(viewOf(bytes), start, length, this.slabs.view(address), this.slabs.offset(address));
    this.rows.setInt(node, Int.DataAddress, address);
    this.rows.setInt(node, Int.DataLength, length);
    this.rows.setInt(node, Int.DataHash, hash);
  }

  storeAcl(node: number, acl: Acl): void {
    const previous = this.#aclId(node);
    this.rows.setInt(node, Int.AclAndKind, (this.acls.retain(acl) << KIND_BITS) | this.kind(node));
    this.acls.release(previous);
  }

  kind(node: number): Kind {
    return (this.rows.int(node, Int.AclAndKind) & ((1 << KIND_BITS) - 1)) as Kind;
  }

  acl(node: number): Acl {
    return this.acls.get(this.#aclId(node));
  }

  parent(node: number): number {
    return this.rows.int(node, Int.Parent);
  }

  firstChild(node: number): number {
    return this.rows.int(node, Int.FirstChild);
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
    return this.rows.int(node, Int.PathHash);
  }

  nameLength(node: number): number {
    return this.rows.int(node, Int.NameLength);
  }

  dataBytes(node: number): number {
    return Math.max(0, this.rows.int(node, Int.DataLength));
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
    this.#writeBlock(this.rows.int(node, Int.NameAddress), this.nameLength(node), writer);
  }

  writeData(node: number, writer: Writer): void {
    this.#writeBlock(this.rows.int(node, Int.DataAddress), this.rows.int(node, Int.DataLength), writer);
  }

  writeStat(node: number, writer: Writer, dataLength = this.dataBytes(node)): void {
    const ints = this.rows.ints(node);
    const doubles = this.rows.doubles(node);
    const i = this.rows.start(node);
    const d = i >> 1;
    const at = writer.reserve(STAT_BYTES);
    const ephemeral = this.kind(node) === Kind.Ephemeral;
    writer.setLong(at, doubles[d + Double.Czxid]);
    writer.setLong(at + 8, doubles[d + Double.Mzxid]);
    writer.setLong(at + 16, doubles[d + Double.Ctime]);
    writer.setLong(at + 24, doubles[d + Double.Mtime]);
    writer.setInt(at + 32, ints[i + Int.Version]);
    // cversion counts creations and deletions, and every child that was created and is not here was deleted.
    writer.setInt(at + 36, (2 * doubles[d + Double.ChildrenCreated] - ints[i + Int.ChildCount]) | 0);
    writer.setInt(at + 40, ints[i + Int.Aversion]);
    writer.setInt(at + 44, ephemeral ? ints[i + Int.OwnerHigh] : 0);
    writer.setInt(at + 48, ephemeral ? ints[i + Int.OwnerLow] : 0);
    writer.setInt(at + 52, dataLength);
    writer.setInt(at + 56, ints[i + Int.ChildCount]);
    writer.setLong(at + 60, doubles[d + Double.Pzxid]);
  }

  /** The node's share of the tree's digest. */
  digest(node: number): number {
    const ints = this.rows.ints(node);
    const doubles = this.rows.doubles(node);
    const i = this.rows.start(node);
    const d = i >> 1;
    const kind = this.kind(node);
    let content = mix(mix(ints[i + Int.PathHash], kind), this.acl(node).hash);
    content = mix(mix(mix(content, ints[i + Int.DataHash]), ints[i + Int.Version]), ints[i + Int.Aversion]);
    if (kind === Kind.Ttl) content = mix(content, fold(doubles[d + Double.TtlMs]));
    if (kind === Kind.Ephemeral) content = mix(mix(content, ints[i + Int.OwnerHigh]), ints[i + Int.OwnerLow]);
    let history = 0;
    for (let field = Double.Czxid; field <= Double.ChildrenCreated; field++) {
      history = mix(history, fold(doubles[d + field]));
    }
    return spread(content ^ history);
  }

  #aclId(node: number): number {
    return this.rows.int(node, Int.AclAndKind) >>> KIND_BITS;
  }

  #writeBlock(address: number, length: number, writer: Writer): void {
    writer.int(length);
    if (length <= 0) return;
    const start = this.slabs.offset(address);
    writer.raw(this.slabs.bytes(address), start, start + length);
  }
}
