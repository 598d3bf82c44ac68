import type { Runtime } from "../../../raft/ports.js";
import type { Raft } from "../../../raft/types.js";
import type { Session } from "../../state/contract.js";
import { type DigestSample, decodeAnswer, encodeNote } from "./notes.js";

/** Pings can wait, so many sessions' pings share a round. */
const UNHURRIED_SPACING_MS = 25;

export interface Confirmable {
  /** The session to report as alive, if any. */
  readonly liveSession: Session | undefined;
  /** The leader had a quorum, and the session was safe from expiry, at some time after `askedAtMs`. */
  onConfirmed(askedAtMs: number): void;
}

export interface ConfirmationHost {
  readonly runtime: Runtime;
  readonly raft: Raft;
}

/** The comparison of digests, which rides on the same round trips. */
export interface DigestReporter {
  /** What to compare with the leader's, when a comparison is due. */
  takeSample(): DigestSample | undefined;
  onDiverged(): void;
}

/**
 * This server's round trips to the leader, one at a time. Each is a ReadIndex that also tells the leader which sessions
 * are alive, so one round serves every `sync`, quorum read and ping that arrived before it began.
 */
export class Confirmations {
  /** Everything committed before this round was asked for has been applied here. */
  completedRound = 0;

  readonly #host: ConfirmationHost;
  readonly #digests: DigestReporter;
  #startedRound = 0;
  #startedAtMs = -Infinity;
  #joined = new Set<Confirmable>();
  #wanted = false;
  #startScheduled = false;

  constructor(host: ConfirmationHost, digests: DigestReporter) {
    this.#host = host;
    this.#digests = digests;
  }

  /** Returns the round that will cover `party`. It starts with the next `startIfNeeded`, or after `hurry`. */
  join(party: Confirmable): number {
    this.#joined.add(party);
    return this.#startedRound + 1;
  }

  /** Has the next round report a session for which nobody waits. */
  report(session: Session): void {
    this.join({ liveSession: session, onConfirmed: () => undefined });
  }

  leave(party: Confirmable): void {
    this.#joined.delete(party);
  }

  hurry(): void {
    this.#wanted = true;
    if (this.#startScheduled || this.#inFlight) return;
    this.#startScheduled = true;
    this.#host.runtime.endOfTurn(() => {
      this.#startScheduled = false;
      this.startIfNeeded();
    });
  }

  hurryIfQuiet(nowMs: number): void {
    if (nowMs - this.#startedAtMs >= UNHURRIED_SPACING_MS) this.hurry();
  }

  startIfNeeded(): void {
    if (this.#inFlight) return;
    this.#wanted = false;
    const sample = this.#digests.takeSample();
    if (this.#joined.size === 0 && sample === undefined) return;
    const parties = [...this.#joined];
    this.#joined = new Set();
    const sessions = parties.map((party) => party.liveSession).filter((session) => session !== undefined);
    const askedAtMs = this.#host.runtime.monotonicMs();
    this.#startedAtMs = askedAtMs;
    this.#startedRound++;
    this.#host.raft.confirm(encodeNote(sample, sessions), (bytes) => {
      const answer = decodeAnswer(bytes);
      this.completedRound = this.#startedRound;
      if (answer.diverged) this.#digests.onDiverged();
      const doomed = new Set(answer.doomedPositions.map((position) => sessions[position]));
      for (const party of parties) {
        if (party.liveSession === undefined || !doomed.has(party.liveSession)) party.onConfirmed(askedAtMs);
      }
      if (this.#wanted) this.hurry();
    });
  }

  get #inFlight(): boolean {
    return this.completedRound < this.#startedRound;
  }
}
