/**
 * Read-only mode: a server without a quorum serves its own tree, which may be out of date, to clients that say that they
 * accept this. Their sessions are local. No other server knows of them, and they end with the mode.
 */
import type { RaftStatus } from "../../../raft/types.js";
import { ErrorCode, OpCode, PASSWORD_BYTES } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Identity, Session } from "../../state/contract.js";
import { hasFairShare, readIdentities, type SessionRecord, Sessions } from "../../state/index.js";
import { hasPassword } from "../proposals/applier.js";
import type { Confirmable } from "../proposals/confirmations.js";
import type { Write } from "../proposals/outbox.js";
import type { Confirmer, WriteSender } from "../sessions/session-queue.js";
import type { Connection } from "./connection.js";
import { type Handshake, resumes } from "./handshake.js";
import type { ConnectionHost } from "./host.js";

/** For all local sessions together, with their identities. */
const MAX_SESSION_BYTES = 16 * 1024 * 1024;
/** The upper 24 bits of a local session's id. The cluster's own ids stay below 2^53. */
const LOCAL_ID_PREFIX = 0x7f4c4f;
const MAX_UNAPPLIED_ENTRIES = 200;
const NO_BODY = new Writer();

/**
 * Only a quorum can say that an entry is committed. So a server that has crashed holds no more than its last snapshot until it
 * has met one, and its tree may be empty or days old.
 */
export function hasRecentTree({ appliedIndex, lastIndex, leaderCommitIndex }: RaftStatus): boolean {
  return appliedIndex > 0 && Math.max(lastIndex, leaderCommitIndex) - appliedIndex <= MAX_UNAPPLIED_ENTRIES;
}

/** A session, or "gone" if the client's own has ended, or else the reason to close the connection without a reply. */
export type LocalOutcome = Session | "gone" | { readonly refusal: string };

/** One period of the mode. For its connections it takes the place of the leader, who confirms sessions, and of the log. */
export class ReadOnlyMode implements Confirmer, WriteSender {
  readonly completedRound = Infinity;
  /** The server as those connections see it. */
  readonly host: ConnectionHost;
  readonly #connections: ReadonlyMap<Session, Connection>;
  readonly #sessions = new Sessions();
  readonly #heardAtMs = new Map<Session, number>();

  constructor(host: ConnectionHost, connections: ReadonlyMap<Session, Connection>) {
    const own: Partial<ConnectionHost> = { confirmations: this, outbox: this, readOnly: true };
    this.host = new Proxy(host, { get: (_, key: keyof ConnectionHost): unknown => own[key] ?? host[key] });
    this.#connections = connections;
  }

  get sessionCount(): number {
    return this.#heardAtMs.size;
  }

  holds(session: Session): boolean {
    return this.#heardAtMs.has(session);
  }

  admit(handshake: Handshake, timeoutMs: number, identities: readonly Identity[]): LocalOutcome {
    const { state, runtime } = this.host;
    if (handshake.lastZxidSeen > state.zxid) return { refusal: "it has seen a later zxid than this read-only server" };
    const outcome = resumes(handshake)
      ? this.#resume(handshake, timeoutMs, identities)
      : this.#open(timeoutMs, identities);
    if (typeof outcome === "object" && "id" in outcome) this.#heardAtMs.set(outcome, runtime.monotonicMs());
    return outcome;
  }

  tick(nowMs: number): void {
    for (const [session, heardAtMs] of this.#heardAtMs) if (nowMs - heardAtMs > session.timeoutMs) this.#end(session);
  }

  /** The clients are to look for a server that takes writes. */
  close(): void {
    for (const session of this.#heardAtMs.keys()) this.#connections.get(session)?.close();
  }

  join(party: Confirmable): number {
    const { runtime } = this.host;
    const session = party.liveSession;
    if (session !== undefined) this.report(session);
    runtime.endOfTurn(
      () => session && this.#connections.get(session) === party && party.onConfirmed(runtime.monotonicMs()),
    );
    return 0;
  }

  report(session: Session): void {
    if (this.holds(session)) this.#heardAtMs.set(session, this.host.runtime.monotonicMs());
  }

  // Every confirmation comes at the end of its turn, and nothing queues for the log.
  leave(): void {}
  hurry(): void {}
  hurryIfQuiet(): void {}
  release(): void {}
  reserve(): boolean {
    return true;
  }

  /** Only an auth or a close comes this far. */
  sendWrite(session: Session, write: Write): void {
    const connection = this.#connections.get(session);
    if (connection !== undefined) this.host.runtime.endOfTurn(() => this.#apply(connection, write));
  }

  #apply(connection: Connection, write: Write): void {
    const { session, queue } = connection;
    const record = this.#sessions.get(session.idHigh, session.idLow);
    if (record === undefined || this.#connections.get(session) !== connection) return;
    if (write.ticket < session.nextSequence) return;
    if (write.ticket > session.nextSequence || queue.hasReadAhead) return this.sendWrite(session, write);
    session.nextSequence++;
    if (write.opcode === OpCode.Auth) {
      record.addIdentities(readIdentities(new Reader(write.bytes, write.start, write.end)));
      if (!this.#hasRoomFor(record.identities)) return this.#end(session);
    }
    queue.onWriteApplied(write.ticket, ErrorCode.Ok, NO_BODY);
    if (write.opcode === OpCode.Close) this.#end(session);
  }

  #hasRoomFor(identities: readonly Identity[]): boolean {
    return hasFairShare(this.#sessions.bytesFrom(identities), MAX_SESSION_BYTES - this.#sessions.bytes);
  }

  #open(timeoutMs: number, identities: readonly Identity[]): LocalOutcome {
    const sessions = this.#sessions;
    const { runtime } = this.host;
    if (!this.#hasRoomFor(identities)) {
      return { refusal: "there is no memory for another read-only session from its address" };
    }
    let id = (BigInt(LOCAL_ID_PREFIX) << 40n) + BigInt(runtime.randomBytes(4).readUInt32BE());
    while (sessions.has(id)) id++;
    return sessions.add(id, runtime.randomBytes(PASSWORD_BYTES), 0, timeoutMs, identities);
  }

  #resume(
    { sessionIdHigh, sessionIdLow, password }: Handshake,
    timeoutMs: number,
    identities: readonly Identity[],
  ): LocalOutcome {
    // Whether one of the cluster's sessions lives, only a quorum can say.
    const isClusters = sessionIdHigh >> 8 !== LOCAL_ID_PREFIX || this.host.state.session(sessionIdHigh, sessionIdLow);
    if (isClusters) return { refusal: "its session belongs to the cluster, and this server is read-only" };
    const session = this.#sessions.get(sessionIdHigh, sessionIdLow);
    if (session === undefined || !hasPassword(session, password)) return "gone";
    this.#connections.get(session)?.close();
    session.startGeneration(session.generation + 1, timeoutMs, identities);
    return session;
  }

  #end(session: Session): void {
    this.#connections.get(session)?.evict();
    this.#heardAtMs.delete(session);
    this.#sessions.remove(session as SessionRecord);
  }
}
