/** What the server and the state machine know of each other. */
import type { Member, StateCapture } from "../../raft/types.js";
import type { EventType, FeatureFlags } from "../protocol/codes.js";
import type { QuotaUsage } from "../protocol/quota.js";
import type { Reader } from "../protocol/reader.js";
import type { Stat } from "../protocol/stat.js";
import type { Writer } from "../protocol/writer.js";
import type { Outcome, Steps } from "./slices.js";
import type { WriteRules } from "./write-rules.js";

export interface Identity {
  /** `ip`, `digest`, `x509`, `sasl`, a `SaslGrant`, or `super` for a connection that passes every ACL. */
  readonly scheme: string;
  readonly id: string;
}

export interface AclEntry extends Identity {
  readonly permissions: number;
}

export type Lifetime =
  | { readonly kind: "persistent" | "container" }
  | { readonly kind: "ephemeral"; readonly sessionId: bigint }
  | { readonly kind: "ttl"; readonly ttlMs: number };

/** All that is stored of a node, for tools. */
export interface StoredNode extends Omit<Stat, "cversion" | "ephemeralOwner" | "dataLength" | "numChildren"> {
  readonly path: string;
  readonly data: Buffer | null;
  readonly acl: readonly AclEntry[];
  /** The next sequence number, which is what ZooKeeper's files hold as `cversion`. Never negative. */
  readonly childrenCreated: number;
  readonly lifetime: Lifetime;
}

/** Builds a state from another system's data. Each method throws an Error that names what it cannot take. */
export interface StateImport {
  /** Comes before the session's ephemerals. */
  addSession(id: bigint, password: Buffer, timeoutMs: number): void;
  /** The root comes first, as `/`, and parents before their children. */
  addNode(node: StoredNode): void;
  /** Adds whichever system nodes are missing. */
  finish(zxid: number): State;
}

/** All of it is replicated, and so is in snapshots. */
export interface Session {
  readonly id: bigint;
  /** The halves of `id` as signed integers, so that no request needs a `BigInt`. */
  readonly idHigh: number;
  readonly idLow: number;
  readonly password: Buffer;
  readonly timeoutMs: number;
  /** Counts the connections that have held the session. Only the latest one's writes apply. */
  readonly generation: number;
  /** Those of the latest connection. */
  readonly identities: readonly Identity[];
  /** The number of the write that applies next, from 0 in each generation, wrapping at 2^32. */
  nextSequence: number;
}

/** A connection, as reads and watches see it. */
export interface Caller {
  readonly session: Session;
  /** Whether failed `multiRead` parts take ClickHouse Keeper's layout, the parts' watch flags count, and paths follow its rules. */
  readonly keeperDialect: boolean;
  /** `path` holds the path's UTF-8 bytes. It must not change the state or any watch before it returns. */
  notify(type: EventType, path: Buffer, zxid: number): void;
}

/** This server's own settings. They may differ between servers, so they never influence a write. */
export interface LocalSettings {
  readonly featureFlags: FeatureFlags;
  readonly availabilityZone: string | undefined;
  /** A read whose reply would be larger is refused. */
  readonly maxReplyBytes: number;
  /** What all watches together may take of the heap. Like `maxReplyBytes`, it is read at each use and may change. */
  readonly maxWatchBytes?: number;
  /** The work after which a request pauses. Tests make it tiny, so that small requests take many steps. */
  readonly sliceWork?: number;
  /** The end of its session has deleted it. */
  onEphemeralDeleted?(session: Session, path: Buffer): void;
  onQuotaExcess?(excess: QuotaExcess): void;
  /** For tools that replay the log. It must not use the state. */
  readonly onChange?: (change: Change) => void;
}

/** What a write has done to one node. */
export interface Change {
  readonly operation: "create" | "delete" | "setData" | "setAcl" | "raiseSequence";
  readonly path: string;
  readonly zxid: number;
  /** The opcode of a client's write, or what else caused it. */
  readonly cause: number | "sessionEnd" | "reap" | "clearAcls" | "membership";
  readonly session: Session | undefined;
  /** These two are the node's at the end of the write, or when it was deleted. */
  readonly version: number;
  readonly childrenCreated: number;
}

/** It changes with every value, ACL and Stat in the subtree. Both are 0 if there is no such subtree. */
export interface SubtreeDigest {
  readonly nodes: number;
  readonly digest: number;
}

/** A write that passes a soft limit, or that a hard one refuses. */
export interface QuotaExcess {
  readonly path: string;
  readonly measure: keyof QuotaUsage;
  /** With the write. */
  readonly total: number;
  readonly limit: number;
  readonly isHard: boolean;
}

export interface QuotaListing {
  readonly path: string;
  readonly usage: QuotaUsage;
  /** The hard limit of each measure, or else the soft one, or else -1. */
  readonly limit: QuotaUsage;
}

export interface StateCounts {
  readonly znodes: number;
  readonly ephemerals: number;
  readonly sessions: number;
  readonly dataBytes: number;
  readonly highestSequence: number;
}

/** The tree's memory outside the heap. */
export interface TreeMemory {
  readonly heldBytes: number;
  /** Holds nothing now, and will be used before more is taken. */
  readonly reusableBytes: number;
  /** Not taken yet. Nodes take it when they first change, which a server that is short of memory still allows. */
  readonly reservedBytes: number;
  /** Allocated and never written, so not resident. */
  readonly untouchedBytes: number;
  /** All that has been left to the garbage collector so far. */
  readonly releasedBytes: number;
}

export interface AclRoom {
  /** Whether a write under way has reserved for this list already. */
  isReserved(aclKey: string): boolean;
  /** Counting may stop once it is past this. */
  readonly aclRoomBytes: number;
}

/** Lists that no node has yet, and about what they take on the heap. */
export interface NewAcls {
  readonly bytes: number;
  readonly keys: readonly string[];
}

export interface SessionListing {
  readonly id: bigint;
  readonly ephemerals: readonly string[];
}

export interface StateBuilder {
  push(chunk: Buffer): void;
  /** Throws unless the chunks made a whole state with the digest that they state. */
  finish(): State;
}

export interface ChildQuery {
  /** Only names that hold this text. */
  readonly filter?: string;
  /** The `first` or `last` of another page. It stays good when that child is deleted. */
  readonly cursor?: string;
  /** Whether the page ends before the cursor, or at the last child, rather than begins after it, or at the first. */
  readonly backwards?: boolean;
  readonly maxNames: number;
  /** A page has one name at least, however long. */
  readonly maxBytes: number;
}

export interface ChildPage {
  readonly names: readonly string[];
  /** How many children pass the filter, and how many of those come before the page. */
  readonly matching: number;
  readonly offset: number;
  /** Cursors, unless the page is empty. */
  readonly first?: string;
  readonly last?: string;
}

/**
 * The replicated state, and the watches that this server's connections have on it.
 *
 * A request that does not end within one slice of work returns steps, which keep its `body` and `reply` until they end.
 * A write's steps must be run to their end, and meanwhile nothing may be read, written or captured. A read's steps may
 * be dropped, and must not be resumed after a write.
 */
export interface State {
  /** Of the last write that has ended. */
  readonly zxid: number;
  readonly isMidWrite: boolean;
  /** All the work that it has counted. */
  readonly work: number;
  readonly sliceWork: number;
  /** Of everything replicated, as a safe integer, kept up to date with each change. Meaningless in the middle of a write. */
  readonly digest: number;
  readonly members: readonly Member[];
  /** The zxid at which they last changed. */
  readonly membersVersion: number;
  /** What an accepted `reconfig` asked for, until the membership has got there. */
  readonly targetMembers: readonly Member[] | undefined;
  /** In the middle of a write, those from before it. */
  counts(): StateCounts;
  /** Adds up `dataBytes` afresh, like a read of every node, and keeps the result. */
  recountDataBytes(): Steps<{ readonly was: number; readonly is: number }>;
  memory(): TreeMemory;
  /** One short step of giving back the memory of deleted nodes. It changes nothing that can be read. */
  compact(): void;
  /** About what each kind takes on the heap. */
  heapBytes(): { readonly watches: number; readonly acls: number; readonly sessions: number };
  /** The part of that for the sessions from the address among `identities`. */
  sessionBytesFrom(identities: readonly Identity[]): number;
  /** What the write would add to the distinct ACLs, if anything. Like `screen` in its use of `body` and its steps. */
  newAcls(
    opcode: number,
    body: Reader,
    identities: readonly Identity[],
    room: AclRoom,
  ): NewAcls | undefined | Steps<NewAcls | undefined>;
  /** About how long the read's reply would be, or Infinity if only running it would tell. It does not move `body`. */
  estimateReplyBytes(opcode: number, body: Reader): number;

  readonly mayHaveQuotas: boolean;
  /** A read of every quota. */
  listQuotas(): Steps<QuotaListing[]>;

  session(idHigh: number, idLow: number): Session | undefined;
  sessions(): Iterable<Session>;
  /** A read of every session. */
  listSessions(): Steps<SessionListing[]>;
  /** A read of the session's ephemeral nodes. `checksNodeAcl` is `check_node_acl_on_remove`. */
  mayDeleteEphemerals(sessionId: bigint, identities: readonly Identity[], checksNodeAcl: boolean): Steps<boolean>;
  /** An empty password stands for the one that ZooKeeper derives from the id. The id then follows `timeMs`. */
  openSession(password: Buffer, timeoutMs: number, identities: readonly Identity[], timeMs?: number): Session;
  /** Starts the session's next generation. Uses no zxid. */
  attachSession(session: Session, timeoutMs: number, identities: readonly Identity[]): void;
  /** Uses no zxid. */
  addIdentities(session: Session, identities: readonly Identity[]): void;
  closeSession(session: Session, timeMs: number): Outcome;

  /**
   * Applies one write, fires its watches and, given a `reply`, appends the reply's body to it. It never throws: a body
   * that does not decode is a MarshallingError. After an error, the caller discards what was appended.
   */
  write(
    session: Session,
    opcode: number,
    body: Reader,
    timeMs: number,
    reply: Writer | undefined,
    rules?: WriteRules,
  ): Outcome;
  /** Answers a read or a request about watches, likewise. */
  read(caller: Caller, opcode: number, body: Reader, reply: Writer): Outcome;

  /**
   * Unimplemented if the request, or a part of it, needs a feature that is off. Else OutOfMemory if growth is refused and
   * it would leave more data than there is now. It does not move `body`, and its steps may go on across writes.
   */
  screen(opcode: number, body: Reader, flags: FeatureFlags, refusesGrowth: boolean): Outcome;
  /** A read of every child. It checks no ACL. */
  childPage(path: string, query: ChildQuery): Steps<ChildPage>;
  /** Whether its ACL lets `world:anyone` read it. Undefined if there is no such node. */
  isReadableByAll(path: string): boolean | undefined;
  /** Every replicated node at or below `top`, depth first and parents first. The state must not change meanwhile. */
  nodes(top?: string): Iterable<StoredNode>;
  /** A read of the whole subtree. It checks no ACL. */
  digestSubtree(top: string): Steps<SubtreeDigest>;

  /** Containers and TTL nodes that are due, as the body of a `reap`. The cost follows the number found. */
  findReapable(nowMs: number, limit: number): Buffer | undefined;
  /** Deletes those that are still due. */
  reap(body: Reader, timeMs: number): Outcome;
  readonly hasAclsToClear: boolean;
  /** Gives every node the open ACL. */
  clearAcls(): Outcome;
  setMembers(members: readonly Member[], timeMs: number): void;
  /** After a force recovery or a restore: moves zxids and session ids past any that lost writes can have used. */
  jumpAhead(timeMs: number): void;

  capture(): StateCapture;

  /** The caller hears of nothing more. Returns whether it has watches, which are then left to `sweepWatches`. */
  dropWatches(caller: Caller): boolean;
  /** One slice of removing dropped watches, at any time. Returns whether none are left. */
  sweepWatches(): boolean;
  watchCounts(): { readonly watches: number; readonly paths: number; readonly callers: number };
  /** Kind by kind, and within a kind path by path. Watches may come and go while it is read. */
  watches(): Iterable<{ readonly path: string; readonly caller: Caller }>;
}
