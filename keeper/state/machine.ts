import type { Member, StateCapture } from "../../raft/types.js";
import { ErrorCode, type FeatureFlags } from "../protocol/codes.js";
import type { Reader } from "../protocol/reader.js";
import { zookeeperPassword } from "../protocol/session-password.js";
import { Writer } from "../protocol/writer.js";
import { AclResolver } from "./access/acl-resolver.js";
import { clearAcls, hasAclsToClear } from "./access/clear-acls.js";
import { isReadableByAll, mayDeleteEphemerals } from "./access/rights.js";
import { ChangeReporter } from "./change-reporter.js";
import type {
  AclRoom,
  Caller,
  Change,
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
import type { SessionRecord } from "./sessions.js";
import { Cost, finish, type Meter, type Outcome, SLICE_WORK, type Steps } from "./slices.js";
import { Capture } from "./snapshot/capture.js";
import type { Store } from "./store.js";
import { SystemNodes } from "./system-nodes.js";
import { dueMs } from "./tree/due-queue.js";
import { NONE } from "./tree/layout.js";
import { Watches } from "./watches/watches.js";
import { WriteRule, type WriteRules } from "./write-rules.js";

/** A reply is found too large only once its last item has been written. */
const REPLY_OVERSHOOT_BYTES = 2 ** 20;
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

function checkSize(error: ErrorCode, context: ReadContext, reply: Writer): ErrorCode {
  return error === ErrorCode.Ok && reply.length > context.replyEnd ? REPLY_TOO_LARGE : error;
}

function* restOfRead(steps: Steps, context: ReadContext, reply: Writer): Steps {
  return checkSize(yield* steps, context, reply);
}

/** The state machine: gives each change its zxid, and commits it or rolls it back. */
export class Machine implements State {
  readonly #store: Store;
  readonly #local: LocalSettings;
  readonly #system: SystemNodes;
  readonly #quotas: Quotas;
  readonly #watches: Watches;
  readonly #reporter: ChangeReporter | undefined;
  readonly #meter: Meter;
  /** What the state was before the write that is under way, or the last one. */
  readonly #before = { zxid: 0, znodes: 0, ephemerals: 0, dataBytes: 0 };
  #isMidWrite = false;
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
    this.#reporter = local.onChange && new ChangeReporter(this.#watches, local.onChange);
    this.#system = new SystemNodes(store, local);
    this.#quotas = new Quotas(store.tree, local);
  }

  get zxid(): number {
    return this.#isMidWrite ? this.#before.zxid : this.#store.zxid;
  }

  get isMidWrite(): boolean {
    return this.#isMidWrite;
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
    const before = this.#isMidWrite ? this.#before : undefined;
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
    return this.#inSlices(recountDataBytes(this.#store.tree));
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
    return this.#inSlices(this.#quotas.list());
  }

  session(idHigh: number, idLow: number): SessionRecord | undefined {
    const session = this.#store.sessions.get(idHigh, idLow);
    return session === this.#closing ? undefined : session;
  }

  *sessions(): Iterable<Session> {
    for (const session of this.#store.sessions.all()) if (session !== this.#closing) yield session;
  }

  listSessions(): Steps<SessionListing[]> {
    return this.#inSlices(listSessions(this.#store));
  }

  mayDeleteEphemerals(sessionId: bigint, identities: readonly Identity[], checksNodeAcl: boolean): Steps<boolean> {
    return this.#inSlices(mayDeleteEphemerals(this.#store, sessionId, identities, checksNodeAcl));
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
    this.#beginWrite("sessionEnd", session);
    this.#store.zxid++;
    return this.#endWrite(this.#close(record));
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
    this.#beginWrite(opcode, session);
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
    return this.#endWrite(runWrite(context, opcode, body, reply));
  }

  read(caller: Caller, opcode: number, body: Reader, reply: Writer): Outcome {
    this.#beginSlice();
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
    return step.done ? step.value : this.#inSlices(steps);
  }

  screen(opcode: number, body: Reader, flags: FeatureFlags, refusesGrowth: boolean): Outcome {
    return screen(this.#store.tree, opcode, body, flags, refusesGrowth);
  }

  childPage(path: string, query: ChildQuery): Steps<ChildPage> {
    return this.#inSlices(childPage(this.#store.tree, path, query));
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
    return this.#inSlices(digestSubtree(tree, tree.findPath(Buffer.from(top))));
  }

  findReapable(nowMs: number, limit: number): Buffer | undefined {
    if (this.#isMidWrite) return undefined;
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

  reap(body: Reader, timeMs: number): Outcome {
    this.#beginWrite("reap");
    return this.#endWrite(this.#reap(body, timeMs));
  }

  get hasAclsToClear(): boolean {
    return !this.#isMidWrite && hasAclsToClear(this.#store.tree, this.#system.config);
  }

  clearAcls(): Outcome {
    if (!this.hasAclsToClear) return ErrorCode.Ok;
    this.#beginWrite("clearAcls");
    this.#store.zxid++;
    return this.#endWrite(clearAcls(this.#store.tree, this.#system.config));
  }

  setMembers(members: readonly Member[], timeMs: number): void {
    const store = this.#store;
    if (sameMembers(members, store.membership.members)) return;
    this.#beginWrite("membership");
    store.membership = new Membership(members, ++store.zxid, store.membership.target);
    this.#system.publishMembers(Math.floor(timeMs));
    // It changes the two nodes that list the members, and so has two events for a connection at most.
    finish(this.#endWrite(ErrorCode.Ok));
  }

  jumpAhead(timeMs: number): void {
    const store = this.#store;
    store.zxid = jump(store.zxid, timeMs);
    store.nextSessionId = jump(store.nextSessionId, timeMs);
    store.membership = store.membership.withTarget(undefined);
  }

  capture(): StateCapture {
    this.#requireWhole();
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
    while (!this.#settle(ErrorCode.Ok)) yield;
    sessions.remove(session);
    this.#closing = undefined;
    return ErrorCode.Ok;
  }

  *#reap(body: Reader, timeMs: number): Steps {
    const store = this.#store;
    const { tree } = store;
    const zxid = store.zxid + 1;
    for (let left = body.int(); left > 0; left--) {
      if (this.#meter.isSliceOver) yield;
      const path = body.raw(body.int());
      this.#meter.addRequest(path.length);
      const node = tree.findPath(path);
      if (node === NONE || dueMs(tree.nodes, node) > timeMs) continue;
      tree.remove(node, zxid);
      store.zxid = zxid;
    }
    return ErrorCode.Ok;
  }

  #requireWhole(): void {
    if (this.#isMidWrite) throw new Error("the state is being used in the middle of a write");
  }

  #beginSlice(): void {
    this.#requireWhole();
    this.#meter.beginSlice();
  }

  #beginWrite(cause: Change["cause"], session?: Session): void {
    const { tree, zxid } = this.#store;
    const before = this.#before;
    this.#beginSlice();
    this.#meter.add(Cost.Visit);
    this.#watches.beginWrite();
    this.#reporter?.beginWrite(cause, session);
    before.zxid = zxid;
    before.znodes = tree.count;
    before.ephemerals = tree.ephemerals;
    before.dataBytes = tree.dataBytes;
  }

  /** Commits or rolls back. Returns false if the slice ends first, and goes on at the next call. */
  #settle(error: ErrorCode): boolean {
    const { tree, zxid } = this.#store;
    const watches = this.#watches;
    if (error !== ErrorCode.Ok) return tree.rollBack();
    return watches.deliver() && tree.commit(this.#reporter ?? watches, zxid) && watches.deliver();
  }

  #endWrite(outcome: Outcome): Outcome {
    if (typeof outcome === "number" && this.#settle(outcome)) return outcome;
    this.#isMidWrite = true;
    const steps = this.#restOfWrite(outcome);
    const step = steps.next();
    return step.done ? step.value : this.#inSlices(steps);
  }

  *#restOfWrite(outcome: Outcome): Steps {
    const error = typeof outcome === "number" ? outcome : yield* outcome;
    while (!this.#settle(error)) yield;
    this.#isMidWrite = false;
    return error;
  }

  /** Gives each step a slice of its own. Steps hold node numbers, which mean nothing after another write. */
  *#inSlices<Result>(steps: Steps<Result>, zxid = this.zxid): Steps<Result> {
    for (;;) {
      if (this.zxid !== zxid) throw new Error("the state has changed in the middle of a long request");
      this.#meter.beginSlice();
      const step = steps.next();
      if (step.done) return step.value;
      yield;
    }
  }
}
