/**
 * A node is the number of a row. Most nodes are persistent leaves that never change, and their whole Stat follows from
 * the zxid and time of their creation. So the row holds only that much, and any other node also has an extra row.
 */
import { OPEN_ACL, type Acl } from "../access/acl.js";
import { NO_BYTES } from "../bytes.js";

export const ROW_BYTES = 56;
export const EXTRA_BYTES = 72;
/** The most that a node takes, without its name and value. */
export const NODE_BYTES = ROW_BYTES + EXTRA_BYTES;
export const NONE = 0;
export const ROOT = 1;

export const Double = { Czxid: 0, Ctime: 1 } as const;

export const Int = {
  /** The next node in the index's bucket or, in a free row, the next free row. */
  NextInChain: 4,
  IndexHash: 5,
  Parent: 6,
  NameAddress: 7,
  AclAndKind: 8,
  DataAddress: 9,
  DataHash: 10,
  /** The number of its extra row, or NONE. The extra row NONE is never written, so it reads as zeros. */
  Extra: 11,
  NextSibling: 12,
  PreviousSibling: 13,
} as const;

/** `TtlMs` shares its bytes with the owner: no node has both. */
export const ExtraDouble = { Mzxid: 0, Mtime: 1, Pzxid: 2, ChildrenCreated: 3, TtlMs: 4 } as const;

export const ExtraInt = {
  OwnerHigh: 8,
  OwnerLow: 9,
  Version: 10,
  Aversion: 11,
  ChildCount: 12,
  FirstChild: 13,
  PathHash: 14,
  /** The extra rows of an ephemeral's neighbours among those of its session. */
  NextOwned: 15,
  PreviousOwned: 16,
  /** Only containers and TTL nodes have one, so it can share an ephemeral's field. */
  DuePosition: 16,
  /** The node that it belongs to or, in a free row, the next free row. */
  Node: 17,
} as const;

/** `Local` is for `/keeper` and its children, which are in no digest or snapshot. */
export const Kind = { Free: 0, Persistent: 1, Ephemeral: 2, Container: 3, Ttl: 4, Local: 5 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];
export const KIND_BITS = 3;

/** A node about to be stored. One instance is filled in again and again. */
export class NodeDraft {
  nameBytes = NO_BYTES;
  nameStart = 0;
  nameEnd = 0;
  dataBytes = NO_BYTES;
  dataStart = 0;
  dataLength = 0;
  acl: Acl = OPEN_ACL;
  kind: Kind = Kind.Persistent;
  ownerHigh = 0;
  ownerLow = 0;
  ttlMs = 0;
  czxid = 0;
  mzxid = 0;
  pzxid = 0;
  ctime = 0;
  mtime = 0;
  version = 0;
  aversion = 0;
  childrenCreated = 0;

  /** Whether a row alone can hold it. */
  get isPlain(): boolean {
    const { czxid } = this;
    const isUnchanged = this.mzxid === czxid && this.mtime === this.ctime && this.version === 0 && this.aversion === 0;
    return this.kind === Kind.Persistent && isUnchanged && this.pzxid === czxid && this.childrenCreated === 0;
  }

  setName(bytes: Buffer, start: number, end: number): void {
    this.nameBytes = bytes;
    this.nameStart = start;
    this.nameEnd = end;
  }

  setData(bytes: Buffer, start: number, length: number): void {
    this.dataBytes = bytes;
    this.dataStart = start;
    this.dataLength = length;
  }

  /** Gives it the Stat of a node that has just been created. */
  setCreation(zxid: number, timeMs: number): void {
    this.czxid = this.mzxid = this.pzxid = zxid;
    this.ctime = this.mtime = timeMs;
    this.version = this.aversion = this.childrenCreated = 0;
  }
}
