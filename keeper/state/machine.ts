import type { Member, StateCapture } from "../../raft/types.js";
import { ErrorCode, type FeatureFlags } from "../protocol/codes.js";
import type { Reader } from "../protocol/reader.js";
import { zookeeperPassword } from "../protocol/session-password.js";
import type { Writer } from "../protocol/writer.js";
import { AclResolver } from "./access/acl-resolver.js";
import { clearAcls, hasAclsToClear } from "./access/clear-acls.js";
import { isReadableByAll, mayDeleteEphemerals } from "./access/rights.js";
import type {
  AclRoom,
  Caller,
  ChildPage,
  ChildQuery,
  Identity,
  LocalSettings,
  QuotaListing,
  Session,
  SessionListing,
  State,
  StateCounts,
  StoredNode,
  SubtreeDigest,
  TreeMemory,
} from "./contract.js";
import { childPage } from "./child-pages.js";
import { listSessions, recountDataBytes, walk } from "./inspection.js";
import { Membership, sameMembers } from "./membership.js";
import { runRead, runWrite } from "./operations/dispatch.js";
import { REPLY_TOO_LARGE } from "./operations/get.js";
import { newAcls } from "./operations/new-acls.js";
import type { ReadContext, WriteContext } from "./operations/operation.js";
import { estimateReplyBytes } from "./operations/reply-size.js";
import { screen } from "./operations/screening.js";
import { digestSubtree } from "./operations/subtree-digest.js";
import { Quotas } from "./quotas.js";
import { findReapable, reap } from "./reaping.js";
import type { SessionRecord } from "./sessions.js";
import { finish, type Meter, type Outcome, SLICE_WORK, type Steps } from "./slices.js";
import { Capture } from "./snapshot/capture.js";
import type { Store } from "./store.js";
import { SystemNodes } from "./system-nodes.js";
import { Transactions } from "./transactions.js";
import { NONE } from "./tree/layout.js";
import { Watches } from "./watches/watches.js";
import { WriteRule, type WriteRules } from "./write-rules.js";

/** A reply is found too large only once its last item has been written. */
const REPLY_OVERSHOOT_BYTES = 2 ** 20;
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

function checkSize(error: ErrorCode, context: ReadContext, reply: Writer): ErrorCode {
  return error === ErrorCode.Ok && reply.length > context.replyEnd ? REPLY_TOO_LARGE : error;
}

function* restOfRead(steps: Steps, context: ReadContext, reply: Writer): Steps {
  return checkSize(yield* steps, context, reply);
}

/** The state machine: gives each change its zxid, and passes each request to the part that carries it out. */
export class Machine implements State {
  readonly #store: Store;
  readonly #local: LocalSettings;
  readonly #system: SystemNodes;
  readonly #quotas: Quotas;
  readonly #watches: Watches;
  readonly #transactions: Transactions;
  readonly #meter: Meter;
  /** A session is gone for all who ask from the moment that it begins to close. */
  #closing: SessionRecord | undefined;
  #writeContext: WriteContext | undefined;
  #readContext: ReadContext | undefined;

  constructor(store: Store, local: LocalSettings) {
    this.#store = store;
    this.#local = local;
    this.#meter = store.tree.meter;
    this.#meter.sliceWork = local.sliceWork ?? SLICE_WORK;
    this.#watches = new Watches(local, this.#meter);
    this.#transactions = new Transactions(store, this.#watches, local.onChange);
    this.#system = new SystemNodes(store, local);
    this.#quotas = new Quotas(store.tree, local);
  }

  get zxid(): number {
    return this.#transactions.zxid;
  }

  get isMidWrite(): boolean {
    return this.#transactions.before !== undefined;
  }

  get work(): number {
    return this.#meter.total;
  }

  get sliceWork(): number {
    return this.#meter.sliceWork;
  }

  get digest(): number {
    return this.#store.digest;
  }

  get members(): readonly Member[] {
    return this.#store.membership.members;
  }

  get membersVersion(): number {
    return this.#store.membership.version;
  }

  get targetMembers(): readonly Member[] | undefined {
    return this.#store.membership.target;
  }

  counts(): StateCounts {
    const { tree, sessions } = this.#store;
    const { before } = this.#transactions;
    return {
      znodes: before?.znodes ?? tree.count,
      ephemerals: before?.ephemerals ?? tree.ephemerals,
      sessions: sessions.count,
      dataBytes: before?.dataBytes ?? tree.dataBytes,
      highestSequence: tree.highestSequence,
    };
  }

  memory(): TreeMemory {
    const { nodes, lists } = this.#store.tree;
    const { reusableBytes, reservedBytes, arenas } = nodes;
    const { heldBytes, untouchedBytes, releasedBytes } = arenas;
    return { heldBytes: heldBytes + lists.bytes, reusableBytes, reservedBytes, untouchedBytes, releasedBytes };
  }

  recountDataBytes(): ReturnType<State["recountDataBytes"]> {
    return this.#transactions.inSlices(recountDataBytes(this.#store.tree));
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

  newAcls(opcode: number, body: Reader, identities: readonly Identity[], room: AclRoom): ReturnType<State["newAcls"]> {
    return newAcls(this.#store.tree, opcode, body, identities, room);
  }

  estimateReplyBytes(opcode: number, body: Reader): number {
    return estimateReplyBytes(this.#store.tree, opcode, body);
  }

  get mayHaveQuotas(): boolean {
    return !this.#quotas.isEmpty;
  }

  listQuotas(): Steps<QuotaListing[]> {
    return this.#transactions.inSlices(this.#quotas.list());
  }

  session(idHigh: number, idLow: number): SessionRecord | undefined {
    const session = this.#store.sessions.get(idHigh, idLow);
    return session === this.#closing ? undefined : session;
  }

  *sessions(): Iterable<Session> {
    for (const session of this.#store.sessions.all()) if (session !== this.#closing) yield session;
  }

  listSessions(): Steps<SessionListing[]> {
    return this.#transactions.inSlices(listSessions(this.#store));
  }

  mayDeleteEphemerals(sessionId: bigint, identities: readonly Identity[], checksNodeAcl: boolean): Steps<boolean> {
    return this.#transactions.inSlices(mayDeleteEphemerals(this.#store, sessionId, identities, checksNodeAcl));
  }

  openSession(password: Buffer, timeoutMs: number, identities: readonly Identity[], timeMs = 0): Session {
    const store = this.#store;
    const derives = password.length === 0;
    // With equal ids come equal passwords, so a client of an earlier cluster at this address could take a stranger's session.
    if (derives) store.nextSessionId = Math.max(store.nextSessionId, Math.floor(timeMs) * NUMBERS_PER_MS);
    // Imported sessions may have any id.
    while (store.sessions.has(BigInt(store.nextSessionId))) store.nextSessionId++;
    store.zxid++;
    const id = BigInt(store.nextSessionId++);
    return store.sessions.add(id, derives ? zookeeperPassword(id) : password, 0, timeoutMs, identities);
  }

  attachSession(session: Session, timeoutMs: number, identities: readonly Identity[]): void {
    this.#recordOf(session)?.startGeneration((session.generation + 1) | 0, timeoutMs, identities);
  }

  addIdentities(session: Session, identities: readonly Identity[]): void {
    this.#recordOf(session)?.addIdentities(identities);
  }

  closeSession(session: Session): Outcome {
    const record = this.#recordOf(session);
    if (record === undefined) return ErrorCode.Ok;
    this.#transactions.begin("sessionEnd", session);
    this.#store.zxid++;
    return this.#transactions.end(this.#close(record));
  }

  write(
    session: Session,
    opcode: number,
    body: Reader,
    timeMs: number,
    reply: Writer | undefined,
    rules: WriteRules = 0,
  ): Outcome {
    const store = this.#store;
    const { tree } = store;
    if (this.#recordOf(session) === undefined) return ErrorCode.SessionExpired;
    this.#transactions.begin(opcode, session);
    const context = (this.#writeContext ??= {
      tree,
      session,
      store,
      system: this.#system,
      quotas: this.#quotas,
      acls: new AclResolver(),
      timeMs,
      rules,
    });
    context.rules = rules;
    context.session = session;
    context.timeMs = Math.floor(timeMs);
    store.zxid++;
    return this.#transactions.end(runWrite(context, opcode, body, reply));
  }

  read(caller: Caller, opcode: number, body: Reader, reply: Writer): Outcome {
    this.#transactions.beginSlice();
    const { session } = caller;
    const context = (this.#readContext ??= {
      tree: this.#store.tree,
      session,
      quotas: this.#quotas,
      watches: this.#watches,
      caller,
      replyEnd: 0,
      visits: 0,
      rules: 0,
    });
    context.session = session;
    context.caller = caller;
    context.visits = 0;
    context.rules = caller.keeperDialect ? WriteRule.KeeperPaths : 0;
    context.replyEnd = reply.length + this.#local.maxReplyBytes;
    const outcome = runRead(context, opcode, body, reply);
    if (typeof outcome === "number") return checkSize(outcome, context, reply);
    this.#readContext = undefined;
    reply.expectUpTo(context.replyEnd + REPLY_OVERSHOOT_BYTES);
    const steps = restOfRead(outcome, context, reply);
    const step = steps.next();
    return step.done ? step.value : this.#transactions.inSlices(steps);
  }

  screen(opcode: number, body: Reader, flags: FeatureFlags, refusesGrowth: boolean): Outcome {
    return screen(this.#store.tree, opcode, body, flags, refusesGrowth);
  }

  childPage(path: string, query: ChildQuery): Steps<ChildPage> {
    return this.#transactions.inSlices(childPage(this.#store.tree, path, query));
  }

  isReadableByAll(path: string): boolean | undefined {
    return isReadableByAll(this.#store.tree, path);
  }

  nodes(top = "/"): Iterable<StoredNode> {
    const { tree } = this.#store;
    return walk(tree, tree.findPath(Buffer.from(top)));
  }

  digestSubtree(top: string): Steps<SubtreeDigest> {
    const { tree } = this.#store;
    return this.#transactions.inSlices(digestSubtree(tree, tree.findPath(Buffer.from(top))));
  }

  findReapable(nowMs: number, limit: number): Buffer | undefined {
    return this.isMidWrite ? undefined : findReapable(this.#store.tree, nowMs, limit);
  }

  reap(body: Reader, timeMs: number): Outcome {
    this.#transactions.begin("reap");
    return this.#transactions.end(reap(this.#store, body, timeMs));
  }

  get hasAclsToClear(): boolean {
    return !this.isMidWrite && hasAclsToClear(this.#store.tree, this.#system.config);
  }

  clearAcls(): Outcome {
    if (!this.hasAclsToClear) return ErrorCode.Ok;
    this.#transactions.begin("clearAcls");
    this.#store.zxid++;
    return this.#transactions.end(clearAcls(this.#store.tree, this.#system.config));
  }

  setMembers(members: readonly Member[], timeMs: number): void {
    const store = this.#store;
    if (sameMembers(members, store.membership.members)) return;
    this.#transactions.begin("membership");
    store.membership = new Membership(members, ++store.zxid, store.membership.target);
    this.#system.publishMembers(Math.floor(timeMs));
    // It changes the two nodes that list the members, and so has two events for a connection at most.
    finish(this.#transactions.end(ErrorCode.Ok));
  }

  jumpAhead(timeMs: number): void {
    const store = this.#store;
    store.zxid = jump(store.zxid, timeMs);
    store.nextSessionId = jump(store.nextSessionId, timeMs);
    store.membership = store.membership.withTarget(undefined);
  }

  capture(): StateCapture {
    this.#transactions.requireWhole();
    return new Capture(this.#store);
  }

  dropWatches(caller: Caller): boolean {
    return this.#watches.drop(caller);
  }

  sweepWatches(): boolean {
    this.#meter.beginSlice();
    return this.#watches.sweep();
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

  *#close(session: SessionRecord): Steps {
    const { tree, sessions, zxid } = this.#store;
    this.#closing = session;
    while (session.firstEphemeral !== NONE) {
      if (this.#meter.isSliceOver) yield;
      if (this.#local.onEphemeralDeleted) {
        const path = tree.nodes.path(session.firstEphemeral);
        this.#meter.addPath(path.length);
        this.#local.onEphemeralDeleted(session, path);
      }
      tree.remove(session.firstEphemeral, zxid);
    }
    while (!this.#transactions.settle(ErrorCode.Ok)) yield;
    sessions.remove(session);
    this.#closing = undefined;
    return ErrorCode.Ok;
  }
}
