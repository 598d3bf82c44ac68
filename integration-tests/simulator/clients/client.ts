import { answerChallenge } from "../../../keeper/client/sasl.js";
import { OpCode, SpecialXid } from "../../../keeper/protocol/codes.js";
import { Reader } from "../../../keeper/protocol/reader.js";
import { Writer } from "../../../keeper/protocol/writer.js";
import type { Timer } from "../../../raft/ports.js";
import type { History } from "../checks/history.js";
import { ReplyCheck } from "../checks/replies.js";
import type { LockHolder, Witness } from "../checks/witness.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Run, Server } from "../cluster/server.js";
import { WALL_EPOCH_MS } from "../world/process.js";
import type { World } from "../world/world.js";
import { authorOf, PASSWORD, USERS } from "./logins.js";
import { describeOperation, type Intent, isWrite, LOCK, OPCODES, type Operation } from "./operations.js";
import { type Write, writeBody } from "./operations.js";
import { Socket, type SocketUser } from "./socket.js";

const NO_SESSION = { id: 0n, password: Buffer.alloc(16) };
/** Other requests count up from 1. */
const LOGIN_XID = 0;
const ZXIDS_PER_MS = 1024;
const writer = new Writer();

interface Connection {
  readonly server: Server;
  readonly run: Run;
  readonly socket: Socket;
  readonly pending: Operation[];
  /** Set by the answer to the handshake. */
  check: ReplyCheck | undefined;
  lastWrite: Write | undefined;
  onAnswered?: () => void;
  /** Whom it has begun to log in as, and the same once it has sent its proof. */
  loginName?: string;
  user?: string;
  heardAtMs: number;
  sentAtMs: number;
  holdsLock: boolean;
  closing: boolean;
}

/**
 * Keeps a session as ZooKeeper's own client does: it pings after a third of the timeout, gives up a connection after
 * two thirds without a byte, and takes the session to another server. Like Curator's recipes, it believes in its lock
 * for as long as it is connected.
 */
export class Client implements SocketUser, LockHolder {
  readonly name: string;
  /** The id of the last request that was answered. */
  answeredId = 0;
  readonly #cluster: Cluster;
  readonly #world: World;
  readonly #timeoutMs: number;
  #session: { readonly id: bigint; readonly password: Buffer } = NO_SESSION;
  #seenZxid = 0;
  /** Where its session and its zxid come from. */
  #history: History | undefined;
  #connection: Connection | undefined;
  #timer: Timer | undefined;

  constructor(cluster: Cluster, name: string) {
    this.#cluster = cluster;
    this.#world = cluster.world;
    this.name = name;
    this.#timeoutMs = cluster.plan.sessionTimeoutMs;
    cluster.referee.register.holders.push(this);
    this.#connectSoon();
  }

  get isReady(): boolean {
    return this.#connection?.check !== undefined && !this.#connection.closing;
  }

  get pendingCount(): number {
    return this.#connection?.pending.length ?? 0;
  }

  /** As its server knows it. */
  get clusterVersion(): number {
    return this.#connection?.run.replica.clusterVersion ?? 1;
  }

  get holdsLock(): boolean {
    return this.#connection?.holdsLock === true;
  }

  get server(): Server | undefined {
    return this.#connection?.server;
  }

  holdsLockOf(witness: Witness): boolean {
    return this.holdsLock && !this.#isClosedByOperator && this.#connection?.check?.history.witness === witness;
  }

  get #isClosedByOperator(): boolean {
    return this.#cluster.referee.register.closedByOperator.has(this.#session.id);
  }

  /** The network to its server goes dark. */
  sever(): void {
    if (this.#connection) this.#connection.socket.severed = true;
  }

  /** Sends the requests in one write, and returns the id of the last. `onAnswered` lapses if more are sent first. */
  send(intents: readonly Intent[], onAnswered?: () => void): number {
    const connection = this.#connection!;
    connection.onAnswered = onAnswered;
    const { register } = this.#cluster.referee;
    for (const intent of intents) {
      const operation = this.#number(connection, intent);
      this.#world.trace?.(this.name, `sends ${describeOperation(operation)}`);
      connection.pending.push(operation);
      const frame = writer.beginFrame();
      const bodyStart = writer.int(operation.id).int(OPCODES[operation.kind]).length;
      writeBody(writer, operation).endFrame(frame);
      if (isWrite(operation)) register.writes.set(writer.bytes.toString("latin1", bodyStart, writer.length), operation);
      connection.closing ||= operation.kind === "close";
      if (givesUpLock(operation)) connection.holdsLock = false;
    }
    this.#transmit(connection);
    return register.lastId;
  }

  onData(bytes: Buffer): void {
    const connection = this.#connection;
    for (const stream = new Reader(bytes); connection && connection === this.#connection && stream.remaining > 0;) {
      const frame = new Reader(stream.buffer()!);
      connection.heardAtMs = this.#world.nowMs;
      if (connection.check) this.#onReply(connection, connection.check, frame);
      else this.#onHandshake(connection, frame);
    }
  }

  onClose(): void {
    this.#onLoss("was closed by the server");
  }

  /** Drops the connection, and takes the session elsewhere. */
  leave(): void {
    this.#connection?.socket.hangUp();
    this.#connection = undefined;
    this.#connectSoon();
  }

  quit(): void {
    this.leave();
    this.#timer?.cancel();
  }

  #number(connection: Connection, intent: Intent): Operation {
    const { referee, plan } = this.#cluster;
    const id = ++referee.register.lastId;
    if (isWrite(intent)) {
      const { kind, path, version } = intent;
      const author = authorOf(connection.user, connection.run.replica.settings.authentication);
      connection.lastWrite = {
        kind,
        path,
        version,
        id,
        author,
        sessionId: this.#session.id,
        previous: connection.lastWrite,
      };
      return connection.lastWrite;
    }
    const linearizable = intent.kind === "sync" || plan.replica.quorumReads;
    return { kind: intent.kind, path: intent.path, id, leastZxid: linearizable ? connection.check!.history.zxid : 0 };
  }

  #connectSoon(): void {
    const { clock, random } = this.#world;
    this.#timer?.cancel();
    this.#timer = clock.after(random.scaled(5, this.#cluster.plan.raft.electionTimeoutMinMs), () => this.#connect());
  }

  #connect(): void {
    const { nowMs, random } = this.#world;
    const server: Server | undefined = random.pick(this.#cluster.entrances);
    const run = server?.run;
    if (!run?.raft || run.stopping) return this.#connectSoon();
    if (this.#isAstray(this.#cluster.referee.historyOn(server)) && run.raft.status().serving) this.#startAfresh();
    this.#world.trace?.(this.name, `connects to ${server.name}`);
    this.#connection = {
      server,
      run,
      socket: new Socket(this.#world, run, this.name, this),
      pending: [],
      check: undefined,
      lastWrite: undefined,
      heardAtMs: nowMs,
      sentAtMs: nowMs,
      holdsLock: false,
      closing: false,
    };
    const frame = writer.beginFrame();
    const { id, password } = this.#session;
    writer.int(0).long(this.#seenZxid).int(this.#timeoutMs).bigLong(id).buffer(password).endFrame(frame);
    this.#transmit(this.#connection);
    this.#keepAlive(this.#connection);
  }

  /** Sessions and zxids carry over a force recovery, but mean nothing in any other history. */
  #isAstray(history: History | undefined): boolean {
    if (this.#history === undefined || history === undefined) return false;
    if (!history.continues(this.#history)) return true;
    // A recovery's zxids start from the wall clock. After a wrong one, or two recoveries within a second, this client may
    // have seen higher ones.
    const isPastClock =
      this.#cluster.clocksAreWrong || this.#seenZxid > (WALL_EPOCH_MS + this.#world.nowMs) * ZXIDS_PER_MS;
    const hasBegun = history !== this.#history && history.committed.length > history.inheritedIndex;
    if (!isPastClock || !hasBegun || history.zxid >= this.#seenZxid) return false;
    this.#world.reach("excused: client ahead of the clock");
    return true;
  }

  #startAfresh(): void {
    this.#session = NO_SESSION;
    this.#seenZxid = 0;
    this.#history = undefined;
  }

  #sendToken(connection: Connection, token: Buffer): void {
    const frame = writer.beginFrame();
    writer.int(LOGIN_XID).int(OpCode.Sasl).buffer(token).endFrame(frame);
    this.#transmit(connection);
  }

  #onToken(connection: Connection, error: number, token: Buffer | null): void {
    const { loginName: username = "" } = connection;
    if (error !== 0) return this.#world.violate("sessions", `${this.name} cannot log in as ${username}: ${error}`);
    if (token === null || connection.user !== undefined || connection.closing) return;
    this.#world.trace?.(this.name, `logs in as ${username}`);
    connection.user = username;
    this.#sendToken(connection, answerChallenge(token, { username, password: PASSWORD }).token);
  }

  #transmit(connection: Connection): void {
    connection.sentAtMs = this.#world.nowMs;
    connection.socket.send(writer.take());
  }

  #keepAlive(connection: Connection): void {
    const { nowMs, clock } = this.#world;
    const giveUpAtMs = connection.heardAtMs + (2 * this.#timeoutMs) / 3;
    if (nowMs >= giveUpAtMs) return this.#onLoss("timed out");
    if (nowMs >= connection.sentAtMs + this.#timeoutMs / 3) {
      if (connection.check) writer.int(8).int(SpecialXid.Ping).int(OpCode.Ping);
      if (connection.check) this.#transmit(connection);
      else connection.sentAtMs = nowMs;
    }
    const nextMs = Math.min(giveUpAtMs, connection.sentAtMs + this.#timeoutMs / 3);
    this.#timer = clock.at(nextMs, () => this.#keepAlive(connection));
  }

  #onLoss(how: string): void {
    const { server, run, check, closing } = this.#connection!;
    this.#world.trace?.(this.name, `its connection ${how}`);
    if (check && !closing) {
      this.#world.reach("connection lost");
      const survives = run.process.alive && !run.stopping && !run.process.hasPaused;
      if (this.#cluster.plan.theme === "failover" && survives) {
        this.#world.violate("invisible leader change", `${this.name}'s connection to ${server.name} ${how}`);
      }
    }
    this.leave();
  }

  #onHandshake(connection: Connection, frame: Reader): void {
    const world = this.#world;
    frame.skip(4);
    const granted = frame.int() > 0;
    const resumes = this.#session !== NO_SESSION;
    const history = this.#cluster.referee.historyOn(connection.server);
    // The server may have lost its disk since it answered.
    if (history === undefined || !connection.run.process.alive) return this.leave();
    if (this.#isAstray(history)) {
      this.#startAfresh();
      return this.leave();
    }
    this.#history = history;
    if (!granted) {
      world.trace?.(this.name, "its session is gone");
      world.reach("client told that its session is gone");
      if (history.witness.isAlive(this.#session.id, this.#session.password)) {
        world.violate("sessions", `${this.name} is told that its session is gone, but it has not ended`);
      }
      this.#session = NO_SESSION;
      return this.leave();
    }
    this.#session = { id: frame.bigLong(), password: Buffer.from(frame.buffer()!) };
    world.trace?.(this.name, `holds session ${this.#session.id}`);
    world.reach(resumes ? "session moved" : "session opened");
    connection.check = new ReplyCheck(world, history, this.name, this.#seenZxid);
    if (this.#cluster.plan.loginShare === 0 || world.random.chance(0.1)) return;
    // Other requests go on meanwhile, so some are sent before the login has ended.
    connection.loginName = world.random.pick(USERS);
    this.#sendToken(connection, Buffer.alloc(0));
  }

  #onReply(connection: Connection, check: ReplyCheck, frame: Reader): void {
    const world = this.#world;
    const [xid, zxid, error] = [frame.int(), frame.long(), frame.int()];
    if (xid === SpecialXid.Ping) return world.trace?.(this.name, "its ping is answered");
    if (xid === LOGIN_XID) return this.#onToken(connection, error, frame.buffer());
    if (xid === SpecialXid.WatchEvent) {
      frame.skip(8);
      world.trace?.(this.name, "gets a watch event");
      return check.onEvent(frame.string()!);
    }
    const operation = connection.pending.shift();
    if (operation?.id !== xid) return world.violate("session order", `${this.name} gets reply #${xid} out of turn`);
    world.trace?.(this.name, `${describeOperation(operation)} is answered at zxid ${zxid} with error ${error}`);
    check.onReply(operation, zxid, error, frame);
    this.#seenZxid = zxid;
    this.answeredId = xid;
    if (connection.pending.length === 0 && connection.onAnswered) world.clock.after(0, connection.onAnswered);
    if (operation.path !== LOCK || connection.holdsLock || connection.pending.some(givesUpLock)) return;
    // The check has shown that the reply says what the model says.
    const { witness } = check.history;
    if (witness.nodeAt(LOCK, zxid)?.owner !== this.#session.id) return;
    world.reach("lock taken", connection.server.id);
    connection.holdsLock = true;
    if (witness.nextChange(LOCK, zxid) !== Infinity && !this.#isClosedByOperator) {
      world.violate("one lock holder", `${this.name} is told that it holds a lock that it has lost`);
    }
  }
}

function givesUpLock({ kind, path }: Operation): boolean {
  return kind === "close" || (kind === "delete" && path === LOCK);
}
