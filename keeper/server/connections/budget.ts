import type { Session } from "../../state/contract.js";
import { CONGESTED_BYTES, type Connection } from "./connection.js";

/** Memory that all connections share. A burst may pass the limit. If that lasts, those that hold the most have to go. */
export class Budget {
  readonly #bytesOf: (connection: Connection) => number;
  readonly #reason: string;
  #exceededSinceMs = Infinity;

  constructor(bytesOf: (connection: Connection) => number, reason: string) {
    this.#bytesOf = bytesOf;
    this.#reason = reason;
  }

  enforce(connections: ReadonlyMap<Session, Connection>, excessBytes: number, nowMs: number, patienceMs: number): void {
    this.#exceededSinceMs = excessBytes > 0 ? Math.min(this.#exceededSinceMs, nowMs) : Infinity;
    if (nowMs - this.#exceededSinceMs < patienceMs) return;
    const bytesOf = this.#bytesOf;
    const large = [...connections.values()].filter((connection) => bytesOf(connection) >= CONGESTED_BYTES);
    for (const connection of large.sort((a, b) => bytesOf(b) - bytesOf(a))) {
      if (excessBytes <= 0) return;
      excessBytes -= bytesOf(connection);
      connection.close(this.#reason);
    }
  }
}
