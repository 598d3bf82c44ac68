import type { Session } from "../../state/contract.js";
import type { ClaimOutcome, WriteRecipient } from "../replication/applier.js";
import { Admission, type AdmissionDesk } from "./admission.js";
import { CONGESTED_BYTES, Connection, type ConnectionRegistry, type Grant } from "./connection.js";
import type { ClientHost } from "./host.js";
import type { ClientSocket, SocketEvents } from "./socket.js";

/** Every client connection of this server, with or without a session yet. */
export class Clients implements AdmissionDesk, ConnectionRegistry {
  unavailableSinceMs = -Infinity;

  readonly #host: ClientHost;
  readonly #admissions = new Map<string, Admission>();
  readonly #connections = new Map<Session, Connection>();
  #toFlush: Connection[] = [];
  #overBudgetSinceMs = Infinity;

  constructor(host: ClientHost) {
    this.#host = host;
  }

  get connections(): ReadonlyMap<Session, Connection> {
    return this.#connections;
  }

  accept(socket: ClientSocket): SocketEvents {
    const admission = new Admission(this.#host, this, socket);
    this.#admissions.set(admission.token, admission);
    return admission;
  }

  connect(socket: ClientSocket, grant: Grant): SocketEvents {
    const connection = new Connection(this.#host, this, socket, grant);
    this.#connections.set(grant.session, connection);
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

  tick(nowMs: number): void {
    for (const admission of this.#admissions.values()) admission.tick(nowMs);
    let unsentBytes = 0;
    for (const connection of this.#connections.values()) {
      connection.tick(nowMs, this.unavailableSinceMs);
      unsentBytes += connection.unsentBytes;
    }
    this.#shedUnreadReplies(nowMs, unsentBytes);
  }

  closeAll(): void {
    for (const admission of this.#admissions.values()) admission.close();
    for (const connection of this.#connections.values()) connection.close();
  }

  readonly #flush = (): void => {
    const connections = this.#toFlush;
    this.#toFlush = [];
    for (const connection of connections) connection.flush(this.#host.runtime.monotonicMs());
  };

  /** A burst of large replies may pass the budget. If it lasts, those that leave the most unread have to go. */
  #shedUnreadReplies(nowMs: number, unsentBytes: number): void {
    const { maxQueuedReplyBytes, operationTimeoutMs } = this.#host.settings;
    let excess = unsentBytes - maxQueuedReplyBytes;
    this.#overBudgetSinceMs = excess > 0 ? Math.min(this.#overBudgetSinceMs, nowMs) : Infinity;
    if (nowMs - this.#overBudgetSinceMs < operationTimeoutMs) return;
    for (const connection of [...this.#connections.values()].sort((a, b) => b.unsentBytes - a.unsentBytes)) {
      if (excess <= 0 || connection.unsentBytes < CONGESTED_BYTES) return;
      excess -= connection.unsentBytes;
      connection.close("the unread replies of all clients exceed max_response_queue_bytes_size");
    }
  }
}
