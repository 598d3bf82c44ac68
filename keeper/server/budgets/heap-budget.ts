import type { Logger, Runtime } from "../../../raft/ports.js";
import type { AclRoom, Identity, NewAcls, State } from "../../state/contract.js";
import { SESSION_BYTES, hasFairShare, identityBytes } from "../../state/index.js";
import type { Allowances } from "./allowances.js";

/** Larger lists and sets of identities may fill only a part of their budget, which leaves the rest to everyday ones. */
const EVERYDAY_BYTES = 4096;
const LARGE_SHARE = 0.6;

export interface HeapHost {
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly state: State;
  readonly allowances: Allowances;
}

/** Heap that a write will take once it is applied. */
export interface Reservation {
  readonly aclBytes: number;
  readonly aclKeys: readonly string[];
  readonly sessionBytes: number;
  readonly madeAtMs: number;
}

/**
 * ACLs and sessions are replicated and live on the heap, so too many would stop every server, and again at each restart.
 * Applying an entry may not depend on one server's heap. So they are refused here, before the log, and those that are on
 * their way through it count as well.
 */
export class HeapBudget implements AclRoom {
  readonly #host: HeapHost;
  readonly #reservations = new Set<Reservation>();
  readonly #aclKeys = new Set<string>();
  #aclBytes = 0;
  #sessionBytes = 0;

  constructor(host: HeapHost) {
    this.#host = host;
  }

  isReserved(aclKey: string): boolean {
    return this.#aclKeys.has(aclKey);
  }

  get aclRoomBytes(): number {
    return this.#host.allowances.aclBytes - this.#host.state.heapBytes().acls - this.#aclBytes;
  }

  /** Undefined if there is no room. */
  reserveAcls({ bytes, keys }: NewAcls): Reservation | undefined {
    const { allowances, logger } = this.#host;
    const keptBytes = bytes > EVERYDAY_BYTES ? (1 - LARGE_SHARE) * allowances.aclBytes : 0;
    if (bytes + keptBytes > this.aclRoomBytes) {
      logger.warn(`Refusing a new ACL: distinct ACLs may take ${allowances.aclBytes} bytes of this server's memory`);
      return undefined;
    }
    return this.#reserve(bytes, keys, 0);
  }

  /** For an auth request that adds to the identities `held`. Undefined if there is no room. */
  reserveIdentities(held: readonly Identity[], added: readonly Identity[]): Reservation | undefined {
    const { allowances, state, logger } = this.#host;
    const bytes = identityBytes(added);
    const share = identityBytes(held) + bytes > EVERYDAY_BYTES ? LARGE_SHARE : 1;
    const heldBytes = this.#sessionsHeld + bytes;
    // Any password yields an identity, so one address could otherwise leave no room for the others to log in.
    const isFair = hasFairShare(state.sessionBytesFrom(held), allowances.sessionBytes - heldBytes);
    if (!isFair || heldBytes > share * allowances.sessionBytes) {
      logger.warn(`Refusing an identity: sessions may take ${allowances.sessionBytes} bytes of this server's memory`);
      return undefined;
    }
    return this.#reserve(0, [], bytes);
  }

  /** For a new session of a connection with these identities. Undefined if there is no room. */
  reserveSession(identities: readonly Identity[]): Reservation | undefined {
    const { allowances, state } = this.#host;
    const leftBytes = allowances.sessionBytes - this.#sessionsHeld - EVERYDAY_BYTES;
    if (!hasFairShare(state.sessionBytesFrom(identities), leftBytes)) return undefined;
    return this.#reserve(0, [], SESSION_BYTES + identityBytes(identities));
  }

  release(reservation: Reservation): void {
    if (!this.#reservations.delete(reservation)) return;
    this.#aclBytes -= reservation.aclBytes;
    this.#sessionBytes -= reservation.sessionBytes;
    for (const key of reservation.aclKeys) this.#aclKeys.delete(key);
  }

  /** A write may still be applied after its connection has closed, so its reservation is left to run out. */
  releaseOlderThan(timeMs: number): void {
    for (const reservation of this.#reservations) {
      if (reservation.madeAtMs >= timeMs) return;
      this.release(reservation);
    }
  }

  get #sessionsHeld(): number {
    return this.#host.state.heapBytes().sessions + this.#sessionBytes;
  }

  #reserve(aclBytes: number, aclKeys: readonly string[], sessionBytes: number): Reservation {
    const reservation = { aclBytes, aclKeys, sessionBytes, madeAtMs: this.#host.runtime.monotonicMs() };
    this.#reservations.add(reservation);
    this.#aclBytes += aclBytes;
    this.#sessionBytes += sessionBytes;
    for (const key of aclKeys) this.#aclKeys.add(key);
    return reservation;
  }
}
