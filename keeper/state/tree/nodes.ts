import { copyBytes, type Writer } from "../../protocol/writer.js";
import { AclTable } from "../access/acl-table.js";
import type { Acl } from "../access/acl.js";
import { sameBytes } from "../bytes.js";
import { hashWords, mix, mixBytes, mixLong, spread } from "../hashing.js";
import { Rows } from "../memory/rows.js";
import { Slabs } from "../memory/slabs.js";
import { SLASH } from "../paths.js";
import { Double, Int, Kind, KIND_BITS, NONE, ROOT, ROW_BYTES, type NodeDraft } from "./layout.js";

export const STAT_BYTES = 68;

/** Stores nodes and reads them. How they hang together, and how they change, is the business of `Tree`. */
export class Nodes {
  readonly rows = new Rows(ROW_BYTES);
  readonly slabs = new Slabs();
  readonly acls = new AclTable();
  #end = ROOT;
  #firstFree = NONE;
  #freeRows = 0;

  /** No node has this number or a higher one. */
  get end(): number {
    return this.#end;
  }

  get reusableBytes(): number {
    return this.#freeRows * ROW_BYTES + this.slabs.freeBytes;
  }

  allocate(parent: number, draft: NodeDraft): number {
    const rows = this.rows;
    const node = this.#takeRow();
    const { nameBytes, nameStart, nameEnd } = draft;
    rows.setDouble(node, Double.Czxid, draft.czxid);
    rows.setDouble(node, Double.Mzxid, draft.mzxid);
    rows.setDouble(node, Double.Pzxid, draft.pzxid);
    rows.setDouble(node, Double.Ctime, draft.ctime);
    rows.setDouble(node, Double.Mtime, draft.mtime);
    rows.setDouble(node, Double.ChildrenCreated, draft.childrenCreated);
    rows.setDouble(node, Double.TtlMs, draft.kind === Kind.Ttl ? draft.ttlMs : 0);
    if (draft.kind === Kind.Ephemeral) {
      rows.setInt(node, Int.OwnerHigh, draft.ownerHigh);
      rows.setInt(node, Int.OwnerLow, draft.ownerLow);
    }
    rows.setInt(node, Int.Version, draft.version);
    rows.setInt(node, Int.Aversion, draft.aversion);
    rows.setInt(node, Int.DuePosition, 0);
    rows.setInt(node, Int.AclAndKind, (this.acls.retain(draft.acl) << KIND_BITS) | draft.kind);
    rows.setInt(node, Int.Parent, parent);
    rows.setInt(node, Int.NameAddress, this.slabs.store(nameBytes, nameStart, nameEnd - nameStart));
    rows.setInt(node, Int.NameLength, nameEnd - nameStart);
    const pathHash = parent === NONE ? 0 : mixBytes(this.pathHash(parent), nameBytes, nameStart, nameEnd);
    rows.setInt(node, Int.PathHash, pathHash);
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
    rows.setInt(node, Int.NextInChain, this.#firstFree);
    this.#firstFree = node;
    this.#freeRows++;
  }

  /** The old value's block is left to the caller. */
  storeData(node: number, bytes: Buffer, start: number, length: number): void {
    const address = this.slabs.store(bytes, start, length);
    this.rows.setInt(node, Int.DataAddress, address);
    this.rows.setInt(node, Int.DataLength, length);
    this.rows.setInt(node, Int.DataHash, hashWords(this.slabs.view(address), this.slabs.offset(address), length));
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

  /** The bytes of its name and value. */
  size(node: number): number {
    return this.nameLength(node) + Math.max(0, this.rows.int(node, Int.DataLength));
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

  writeStat(node: number, writer: Writer): void {
    const rows = this.rows;
    const at = writer.reserve(STAT_BYTES);
    const ephemeral = this.kind(node) === Kind.Ephemeral;
    const children = rows.int(node, Int.ChildCount);
    writer.setLong(at, rows.double(node, Double.Czxid));
    writer.setLong(at + 8, rows.double(node, Double.Mzxid));
    writer.setLong(at + 16, rows.double(node, Double.Ctime));
    writer.setLong(at + 24, rows.double(node, Double.Mtime));
    writer.setInt(at + 32, rows.int(node, Int.Version));
    // cversion counts creations and deletions, and every child that was created and is not here was deleted.
    writer.setInt(at + 36, (2 * rows.double(node, Double.ChildrenCreated) - children) | 0);
    writer.setInt(at + 40, rows.int(node, Int.Aversion));
    writer.setInt(at + 44, ephemeral ? rows.int(node, Int.OwnerHigh) : 0);
    writer.setInt(at + 48, ephemeral ? rows.int(node, Int.OwnerLow) : 0);
    writer.setInt(at + 52, Math.max(0, rows.int(node, Int.DataLength)));
    writer.setInt(at + 56, children);
    writer.setLong(at + 60, rows.double(node, Double.Pzxid));
  }

  /** The node's share of the tree's digest. */
  digest(node: number): number {
    const rows = this.rows;
    const kind = this.kind(node);
    if (kind === Kind.Local) return 0;
    let hash = mix(mix(this.pathHash(node), kind), this.acl(node).hash);
    hash = mix(mix(mix(hash, rows.int(node, Int.DataHash)), rows.int(node, Int.Version)), rows.int(node, Int.Aversion));
    for (let field = Double.Czxid; field <= Double.ChildrenCreated; field++) {
      hash = mixLong(hash, rows.double(node, field));
    }
    if (kind === Kind.Ttl) hash = mixLong(hash, rows.double(node, Double.TtlMs));
    if (kind === Kind.Ephemeral) hash = mix(mix(hash, rows.int(node, Int.OwnerHigh)), rows.int(node, Int.OwnerLow));
    return spread(hash);
  }

  #aclId(node: number): number {
    return this.rows.int(node, Int.AclAndKind) >>> KIND_BITS;
  }

  #takeRow(): number {
    const node = this.#firstFree;
    if (node === NONE) {
      this.rows.reserve(this.#end + 1);
      return this.#end++;
    }
    this.#firstFree = this.rows.int(node, Int.NextInChain);
    this.#freeRows--;
    return node;
  }

  #writeBlock(address: number, length: number, writer: Writer): void {
    writer.int(length);
    if (length <= 0) return;
    const start = this.slabs.offset(address);
    writer.raw(this.slabs.bytes(address), start, start + length);
  }
}
