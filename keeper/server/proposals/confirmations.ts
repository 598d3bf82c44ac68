import type { Runtime } from "../../../raft/ports.js";
import type { Raft } from "../../../raft/types.js";
import type { Session } from "../../state/contract.js";
import { type DigestSample, decodeAnswer, encodeNote } from "./notes.js";

/** The least time between rounds that only pings ask for, so that many pings share one. */
const UNHURRIED_SPACING_MS = 25;

export interface Confirmable {
  /** The session to report as alive, if any. */
  readonly liveSession: Session | undefined;
  /** The leader had a quorum, and the session was safe from expiry, at some time after `askedAtMs`. This server has caught up. */
  onConfirmed(askedAtMs: number): void;
  /** The same, but this server may not yet have applied all that was committed by then. `onConfirmed` still follows. */
  onSessionConfirmed?(askedAtMs: number): void;
}

export interface ConfirmationHost {
  readonly runtime: Runtime;
  readonly raft: Raft;
  readonly settings: { readonly operationTimeoutMs: number };
}

/** The comparison of digests, which rides on the same round trips. */
export interface DigestReporter {
  /** What to compare with the leader's, when a comparison is due. */
  takeSample(): DigestSample | undefined;
  onDiverged(): void;
}

interface Round {
  readonly number: number;
  readonly askedAtMs: number;
  readonly parties: readonly Confirmable[];
  /** In the order of the note. */
  readonly sessions: readonly Session[];
  /** The leader's, from before this server has applied all that the round covers. */
  answer?: Buffer;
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
  /** The one whose parties have heard nothing yet. */
  #inFlight: Round | undefined;
  /** Those that are not yet completed, oldest first. */
  readonly #unapplied = new Set<Round>();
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

  /** Reports a session as alive in the next round, without waiting for the answer. */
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
    const round: Round = { number: ++this.#startedRound, askedAtMs, parties, sessions };
    this.#inFlight = round;
    this.#unapplied.add(round);
    this.#host.raft.confirm(
      encodeNote(sample, sessions),
      (answer) => {
        this.#unapplied.delete(round);
        this.completedRound = Math.max(this.completedRound, round.number);
        this.#report(round, answer, (party) => party.onConfirmed(askedAtMs));
      },
      (answer) => (round.answer = answer),
    );
  }

  /**
   * A round normally ends once this server has caught up, so one that is stuck loses its leases and sends its clients
   * elsewhere. One that is busy with a long request is not stuck, and the answer alone proves that the sessions live.
   * So their leases go on, for up to the operation timeout. A `sync` still waits for `completedRound`.
   */
  onEntryUnfinished(): void {
    const round = this.#inFlight;
    if (round?.answer === undefined) return;
    const { runtime, settings } = this.#host;
    const [oldest] = this.#unapplied;
    if (runtime.monotonicMs() - oldest.askedAtMs >= settings.operationTimeoutMs) return;
    this.#report(round, round.answer, (party) => party.onSessionConfirmed?.(round.askedAtMs));
  }

  #report(round: Round, bytes: Buffer, tell: (party: Confirmable) => void): void {
    const answer = decodeAnswer(bytes);
    if (this.#inFlight === round) this.#inFlight = undefined;
    if (answer.diverged) this.#digests.onDiverged();
    const doomed = new Set(answer.doomedPositions.map((position) => round.sessions[position]));
    for (const party of round.parties) {
      if (party.liveSession === undefined || !doomed.has(party.liveSession)) tell(party);
    }
    if (this.#wanted) this.hurry();
  }
}
