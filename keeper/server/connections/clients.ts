import type { RaftStatus } from "../../../raft/types.js";
import type { Session } from "../../state/contract.js";
import type { ClaimOutcome, WriteRecipient } from "../proposals/applier.js";
import { Admission, type AdmissionDesk } from "./admission.js";
import { Connection, type ConnectionRegistry, type Grant } from "./connection.js";
import type { ClientHost } from "./host.js";
import { hasRecentTree, ReadOnlyMode } from "./read-only.js";
import type { ClientSocket, SocketEvents } from "./socket.js";

/** One change can have an event for every connection, and each costs a system call. Replies do not wait for those. */
const WATCHERS_PER_TURN = 256;

/** Every client connection of this server, with or without a session yet. */
export class Clients implements AdmissionDesk, ConnectionRegistry {
  /** Infinity while the server serves. -Infinity if clients should not wait for it to serve again. */
  unavailableSinceMs = -Infinity;
  readOnlyMode: ReadOnlyMode | undefined;

  readonly #host: ClientHost;
  readonly #admissions = new Map<string, Admission>();
  readonly #connections = new Map<Session, Connection>();
  #toFlush: Connection[] = [];

  constructor(host: ClientHost) {
    this.#host = host;
  }

  get connections(): ReadonlyMap<Session, Connection> {
    return this.#connections;
  }

  get serving(): boolean {
    return this.unavailableSinceMs === Infinity;
  }

  get readOnly(): boolean {
    return this.readOnlyMode !== undefined;
  }

  onStatus({ id, members, serving, recovering, role }: RaftStatus): void {
    const { settings, runtime } = this.#host;
    if (recovering || (serving && role !== "leader" && !settings.autoForwarding)) this.turnAway();
    else if (serving) this.unavailableSinceMs = Infinity;
    // No election will help a removed server. Its connections go at the next tick, after the replies that are due.
    else if (!members.some((member) => member.id === id)) this.unavailableSinceMs = -Infinity;
    else this.unavailableSinceMs = Math.min(this.unavailableSinceMs, runtime.monotonicMs());
    if (!Number.isFinite(this.unavailableSinceMs)) this.#leaveReadOnlyMode();
  }

  /** Closes every connection, and admits none until `onStatus` says that the server serves. */
  turnAway(): void {
    this.unavailableSinceMs = -Infinity;
    this.closeAll();
  }

  accept(socket: ClientSocket): SocketEvents {
    const admission = new Admission(this.#host, this, socket);
    this.#admissions.set(admission.token, admission);
    return admission;
  }

  connect(socket: ClientSocket, grant: Grant): SocketEvents {
    const mode = this.readOnlyMode;
    this.#host.auditor?.onConnected(grant.session);
    const connection = new Connection(mode?.holds(grant.session) ? mode.host : this.#host, this, socket, grant);
    this.#connections.set(grant.session, connection);
    connection.flush(this.#host.runtime.monotonicMs());
    return connection;
  }

  onAdmissionOver(admission: Admission): void {
    this.#admissions.delete(admission.token);
  }

  onClosed(connection: Connection): void {
    if (this.#connections.get(connection.session) === connection) this.#connections.delete(connection.session);
  }

  recipientOf(session: Session): WriteRecipient | undefined {
    return this.#connections.get(session)?.queue;
  }

  onClaimApplied(token: string, outcome: ClaimOutcome): void {
    if (typeof outcome === "object") {
      this.#connections.get(outcome)?.close();
      this.#host.outbox.endRun();
    }
    this.#admissions.get(token)?.onClaimApplied(outcome);
  }

  onSessionEnded(session: Session): void {
    this.#connections.get(session)?.evict();
  }

  scheduleFlush(connection: Connection): void {
    if (this.#toFlush.push(connection) === 1) this.#host.runtime.endOfTurn(this.#flush);
  }

  resendAll(): void {
    for (const admission of this.#admissions.values()) admission.resend();
    for (const connection of this.#connections.values()) connection.queue.resend();
  }

  /** `runningMs` is the time since the last tick, less any for which the process stood still. */
  tick(nowMs: number, runningMs: number): void {
    for (const admission of this.#admissions.values()) admission.tick(nowMs);
    const mode = this.readOnlyMode;
    for (const connection of this.#connections.values()) {
      connection.tick(nowMs, runningMs, mode?.holds(connection.session) ? Infinity : this.unavailableSinceMs);
    }
    if (mode !== undefined) mode.tick(nowMs);
    else if (Number.isFinite(this.unavailableSinceMs)) this.#considerReadOnlyMode(nowMs);
  }

  closeAll(): void {
    this.#leaveReadOnlyMode();
    for (const admission of this.#admissions.values()) admission.close();
    for (const connection of this.#connections.values()) connection.close();
  }

  #considerReadOnlyMode(nowMs: number): void {
    const { settings, raft, logger } = this.#host;
    if (nowMs - this.unavailableSinceMs < (settings.readOnlyDelayMs ?? Infinity)) return;
    if (!hasRecentTree(raft.status())) return;
    this.readOnlyMode = new ReadOnlyMode(this.#host, this.#connections);
    logger.warn("Entering read-only mode: this server has no quorum, and its data may be out of date");
  }

  #leaveReadOnlyMode(): void {
    if (this.readOnlyMode === undefined) return;
    this.readOnlyMode.close();
    this.readOnlyMode = undefined;
    this.#host.logger.info("Leaving read-only mode");
  }

  readonly #flush = (): void => {
    const connections = this.#toFlush;
    this.#toFlush = [];
    let watchers = 0;
    for (const connection of connections) {
      if (connection.holdsOnlyEvents && ++watchers > WATCHERS_PER_TURN) this.scheduleFlush(connection);
      else connection.flush(this.#host.runtime.monotonicMs());
    }
  };
}
