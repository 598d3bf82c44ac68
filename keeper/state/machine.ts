import type { Member, StateCapture } from "../../raft/types.js";
import { ErrorCode } from "../protocol/codes.js";
import type { Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import { AclResolver } from "./access/acl-resolver.js";
import type {
  AclRoom,
  Caller,
  Identity,
  LocalSettings,
  NewAcls,
  Session,
  State,
  StateCounts,
  StoredNode,
  TreeMemory,
} from "./contract.js";
import { childNames, walk } from "./inspection.js";
import { Membership, sameMembers } from "./membership.js";
import { grows, runRead, runWrite } from "./operations/dispatch.js";
import { REPLY_TOO_LARGE } from "./operations/get.js";
import { newAcls } from "./operations/new-acls.js";
import type { ReadContext, WriteContext } from "./operations/operation.js";
import { estimateReplyBytes } from "./operations/reply-size.js";
import type { SessionRecord } from "./sessions.js";
import { Capture } from "./snapshot/capture.js";
import type { Store } from "./store.js";
import { SystemNodes } from "./system-nodes.js";
import { dueMs } from "./tree/due-queue.js";
import { NONE } from "./tree/layout.js";
import { Watches } from "./watches/watches.js";

const MAX_REAP_BYTES = 256 * 1024;
/** More zxids or session ids than a cluster can use in a millisecond. */
const NUMBERS_PER_MS = 1024;

/**
 * A number past all that the lost part of a history can have used. The clock gives one that is also past whatever an
 * earlier restore of the same backup went on to use. Should it not be well ahead of the counter, the jump is long
 * instead, and still grows with the time.
 */
function jump(counter: number, timeMs: number): number {
  const byClock = Math.max(0, Math.floor(timeMs)) * NUMBERS_PER_MS;
  return byClock > counter + 2 ** 20 ? byClock : counter + 2 ** 32 + (byClock % 2 ** 40);
}

/** The state machine: gives each change its zxid, and commits it or rolls it back. */
export class Machine implements State {
  readonly #store: Store;
  readonly #local: LocalSettings;
  readonly #system: SystemNodes;
  readonly #watches: Watches;
  #writeContext: WriteContext | undefined;
  #readContext: ReadContext | undefined;

  constructor(store: Store, local: LocalSettings) {
    this.#store = store;
    this.#local = local;
    this.#watches = new Watches(local);
    this.#system = new SystemNodes(store, local);
  }

  get zxid(): number {
    return this.#store.zxid;
  }

  get digest(): number {
    return this.#store.digest;
  }

  get members(): readonly Member[] {
    return this.#store.membership.members;
  }

  get targetMembers(): readonly Member[] | undefined {
    return this.#store.membership.target;
  }

  counts(): StateCounts {
    const { tree, sessions } = this.#store;
    return {
      znodes: tree.count,
      ephemerals: tree.ephemerals,
      sessions: sessions.count,
      dataBytes: tree.dataBytes,
      highestSequence: tree.highestSequence,
    };
  }

  memory(): TreeMemory {
    const { reusableBytes, arenas } = this.#store.tree.nodes;
    return { reusableBytes, untouchedBytes: arenas.untouchedBytes, releasedBytes: arenas.releasedBytes };
  }

  compact(): void {
    this.#store.tree.compact();
  }

  heapBytes(): ReturnType<State["heapBytes"]> {
    const { tree, sessions } = this.#store;
    return { watches: this.#watches.bytes, acls: tree.nodes.acls.bytes, sessions: sessions.bytes };
  }

  sessionBytesFrom(identities: readonly Identity[]): number {
    return this.#store.sessions.bytesFrom(identities);
  }

  newAcls(opcode: number, body: Reader, identities: readonly Identity[], room: AclRoom): NewAcls | undefined {
    return newAcls(this.#store.tree.nodes.acls, opcode, body, identities, room);
  }

  estimateReplyBytes(opcode: number, body: Reader): number {
    return estimateReplyBytes(this.#store.tree, opcode, body);
  }

  session(idHigh: number, idLow: number): SessionRecord | undefined {
    return this.#store.sessions.get(idHigh, idLow);
  }

  sessions(): Iterable<Session> {
    return this.#store.sessions.all();
  }

  ephemeralsOf(session: Session): string[] {
    const { tree } = this.#store;
    const record = this.#recordOf(session);
    return record === undefined
      ? []
      : Array.from(tree.ephemeralsOf(record), (node) => tree.nodes.path(node).toString());
  }

  openSession(password: Buffer, timeoutMs: number, identities: readonly Identity[]): Session {
    const store = this.#store;
    // Imported sessions may have any id.
    while (store.sessions.has(BigInt(store.nextSessionId))) store.nextSessionId++;
    store.zxid++;
    return store.sessions.add(BigInt(store.nextSessionId++), password, 0, timeoutMs, identities);
  }

  attachSession(session: Session, timeoutMs: number, identities: readonly Identity[]): void {
    this.#recordOf(session)?.startGeneration((session.generation + 1) | 0, timeoutMs, identities);
  }

  addIdentities(session: Session, identities: readonly Identity[]): void {
    this.#recordOf(session)?.addIdentities(identities);
  }

  closeSession(session: Session): void {
    const store = this.#store;
    const record = this.#recordOf(session);
    if (record === undefined) return;
    store.zxid++;
    while (record.firstEphemeral !== NONE) store.tree.remove(record.firstEphemeral, store.zxid);
    store.sessions.remove(record);
    this.#commit();
  }

  write(session: Session, opcode: number, body: Reader, timeMs: number, reply: Writer | undefined): ErrorCode {
    const store = this.#store;
    const { tree } = store;
    if (this.#recordOf(session) === undefined) return ErrorCode.SessionExpired;
    const context = (this.#writeContext ??= {
      tree,
      session,
      store,
      system: this.#system,
      acls: new AclResolver(),
      timeMs,
    });
    context.session = session;
    context.timeMs = Math.floor(timeMs);
    store.zxid++;
    const error = runWrite(context, opcode, body, reply);
    if (error === ErrorCode.Ok) this.#commit();
    else tree.rollBack();
    return error;
  }

  read(caller: Caller, opcode: number, body: Reader, reply: Writer): ErrorCode {
    const { session } = caller;
    const context = (this.#readContext ??= {
      tree: this.#store.tree,
      session,
      watches: this.#watches,
      caller,
      replyEnd: 0,
      visits: 0,
    });
    context.session = session;
    context.caller = caller;
    context.visits = 0;
    context.replyEnd = reply.length + this.#local.maxReplyBytes;
    const error = runRead(context, opcode, body, reply);
    return error === ErrorCode.Ok && reply.length > context.replyEnd ? REPLY_TOO_LARGE : error;
  }

  grows(opcode: number, body: Reader): boolean {
    return grows(this.#store.tree, opcode, body);
  }

  childNames(path: string, limit: number): string[] {
    return childNames(this.#store.tree, path, limit);
  }

  nodes(): Iterable<StoredNode> {
    return walk(this.#store.tree);
  }

  findReapable(nowMs: number, limit: number): Buffer | undefined {
    const { tree } = this.#store;
    const paths: Buffer[] = [];
    let bytes = 0;
    for (const node of tree.dueQueue.due(nowMs)) {
      if (paths.length >= limit || bytes >= MAX_REAP_BYTES) break;
      const path = tree.nodes.path(node);
      paths.push(path);
      bytes += path.length;
    }
    return paths.length === 0 ? undefined : new Writer().vector(paths, (writer, path) => writer.buffer(path)).take();
  }

  reap(body: Reader, timeMs: number): void {
    const store = this.#store;
    const { tree } = store;
    const zxid = store.zxid + 1;
    for (const path of body.vector(() => body.raw(body.int()))) {
      const node = tree.findPath(path);
      if (node === NONE || dueMs(tree.nodes, node) > timeMs) continue;
      tree.remove(node, zxid);
      store.zxid = zxid;
    }
    this.#commit();
  }

  setMembers(members: readonly Member[], timeMs: number): void {
    const store = this.#store;
    if (sameMembers(members, store.membership.members)) return;
    store.membership = new Membership(members, ++store.zxid, store.membership.target);
    this.#system.publishMembers(Math.floor(timeMs));
    this.#commit();
  }

  jumpAhead(timeMs: number): void {
    const store = this.#store;
    store.zxid = jump(store.zxid, timeMs);
    store.nextSessionId = jump(store.nextSessionId, timeMs);
    store.membership = store.membership.withTarget(undefined);
  }

  capture(): StateCapture {
    return new Capture(this.#store);
  }

  dropWatches(caller: Caller): void {
    this.#watches.drop(caller);
  }

  watchCounts(): ReturnType<State["watchCounts"]> {
    return this.#watches.counts();
  }

  watches(): ReturnType<State["watches"]> {
    return this.#watches.all();
  }

  /** Undefined once the session has closed. */
  #recordOf(session: Session): SessionRecord | undefined {
    return this.session(session.idHigh, session.idLow);
  }

  #commit(): void {
    this.#store.tree.commit(this.#watches, this.#store.zxid);
  }
}
