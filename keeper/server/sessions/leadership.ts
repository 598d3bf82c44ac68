import type { Runtime } from "../../../raft/ports.js";
import type { Session } from "../../state/contract.js";
import type { Note } from "../proposals/notes.js";
import { LeaderDuties, type LeaderHost } from "./leader-duties.js";

/** A tick that is later than this means that the process was not running. */
const STALL_MS = 250;

export interface LeadershipHost extends LeaderHost {
  readonly runtime: Runtime;
}

/** Runs the `LeaderDuties` while this server leads, with a new set for each term. Otherwise it does nothing. */
export class Leadership {
  readonly #host: LeadershipHost;
  readonly #onElected: () => void;
  #duties: LeaderDuties | undefined;

  constructor(host: LeadershipHost, onElected: () => void) {
    this.#host = host;
    this.#onElected = onElected;
  }

  get isLeader(): boolean {
    return this.#duties !== undefined;
  }

  /** Follows Raft's role and term. */
  update(): void {
    const { role, term } = this.#host.raft.status();
    if (role !== "leader") this.#duties = undefined;
    else if (this.#duties?.term !== term) {
      this.#duties = new LeaderDuties(this.#host, term);
      this.#onElected();
    }
  }

  onAttached(session: Session): void {
    this.#duties?.onAttached(session, this.#host.runtime.monotonicMs());
  }

  onEnded(session: Session): void {
    this.#duties?.onEnded(session);
  }

  /** Extends the sessions that a server has reported. Returns the positions of those for which it is too late. */
  keepAlive(sessions: Note["sessions"]): number[] {
    this.update();
    const { state, runtime } = this.#host;
    const nowMs = runtime.monotonicMs();
    const doomedPositions: number[] = [];
    sessions.forEach(({ idHigh, idLow }, position) => {
      const session = state.session(idHigh, idLow);
      if (session === undefined || !this.#duties?.keepAlive(session, nowMs)) doomedPositions.push(position);
    });
    return doomedPositions;
  }

  /** `elapsedMs` have passed since the last tick, of which `lateMs` are more than planned. */
  tick(nowMs: number, elapsedMs: number, lateMs: number, serving: boolean): void {
    if (!serving) return this.#duties?.forgive(elapsedMs);
    if (lateMs > STALL_MS) this.#duties?.forgive(lateMs);
    this.#duties?.tick(nowMs, this.#host.runtime.wallMs());
  }
}
