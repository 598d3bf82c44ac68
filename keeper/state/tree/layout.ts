/** A node is the number of a 128-byte row. */
import { OPEN_ACL, type Acl } from "../access/acl.js";
import { NO_BYTES } from "../bytes.js";

export const ROW_BYTES = 128;
export const NONE = 0;
export const ROOT = 1;

/** `TtlMs` shares its bytes with the owner: no node has both. */
export const Double = { Czxid: 0, Mzxid: 1, Pzxid: 2, Ctime: 3, Mtime: 4, ChildrenCreated: 5, TtlMs: 6 } as const;

export const Int = {
  OwnerHigh: 12,
  OwnerLow: 13,
  Version: 14,
  Aversion: 15,
  ChildCount: 16,
  FirstChild: 17,
  NextSibling: 18,
  PreviousSibling: 19,
  /** An ephemeral's neighbours among those of its session. */
  NextOwned: 20,
  PreviousOwned: 21,
  /** Only containers and TTL nodes have one, so it can share an ephemeral's field. */
  DuePosition: 21,
  PathHash: 22,
  DataHash: 23,
  AclAndKind: 24,
  DataAddress: 25,
  /** -1 for null data. */
  DataLength: 26,
  Parent: 27,
  NameAddress: 28,
  NameLength: 29,
  IndexHash: 30,
  /** The next node in the index's bucket or, in a free row, the next free row. */
  NextInChain: 31,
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
