import type { Logger } from "../../../raft/ports.js";
import type { Raft } from "../../../raft/types.js";
import { Writer } from "../../protocol/writer.js";
import type { Session, State } from "../../state/contract.js";
import { WriteRule } from "../../state/index.js";
import { sessionName } from "./session-name.js";
import type { TallyKeeper } from "./tally.js";
import type { ReplicaSettings } from "../../config/replica-settings.js";
import { CommandKind, beginCommand, isUsable, writeSessionGeneration } from "../proposals/commands.js";

/**
 * The deadline of a session whose expiry has been proposed. A proposal cannot be withdrawn, so later pings must not
 * extend the session.
 */
const DOOMED = -Infinity;
const MAX_EXPIRIES_PER_CHECK = 10_000;

export interface LeaderHost {
  readonly raft: Raft;
  readonly state: State;
  readonly settings: ReplicaSettings;
  readonly logger: Logger;
  readonly metrics: TallyKeeper;
  readonly clusterVersion: number;
}

/**
 * What only the leader decides, because it depends on a clock: which sessions have expired, and which containers and
 * TTL nodes are due. One instance lasts one term, so a new leader grants every session a full timeout.
 */
export class LeaderDuties {
  readonly term: number;
  readonly #host: LeaderHost;
  readonly #deadlines = new Map<Session, number>();
  #nextExpiryCheckMs = -Infinity;
  #nextReapMs = -Infinity;

  constructor(host: LeaderHost, term: number) {
    this.#host = host;
    this.term = term;
  }

  /** Returns false if it is too late. */
  keepAlive(session: Session, nowMs: number): boolean {
    if (this.#deadlines.get(session) === DOOMED) return false;
    this.#deadlines.set(session, nowMs + session.timeoutMs);
    return true;
  }

  /**
   * Restarts the timeout, even if an expiry has been proposed: that names the old generation, so it will have no
   * effect.
   */
  onAttached(session: Session, nowMs: number): void {
    this.#deadlines.set(session, nowMs + session.timeoutMs);
  }

  onEnded(session: Session): void {
    this.#deadlines.delete(session);
  }

  /**
   * Extends every session by the time in which this leader was stalled or had no quorum, and so could not hear from
   * clients.
   */
  forgive(stallMs: number): void {
    for (const [session, deadline] of this.#deadlines) this.#deadlines.set(session, deadline + stallMs);
  }

  tick(nowMs: number, wallMs: number): void {
    const { settings } = this.#host;
    if (nowMs >= this.#nextExpiryCheckMs) {
      this.#nextExpiryCheckMs = nowMs + settings.deadSessionCheckPeriodMs;
      this.#expireSessions(nowMs);
    }
    if (nowMs >= this.#nextReapMs) {
      this.#nextReapMs = nowMs + settings.reapPeriodMs;
      this.#reap(wallMs);
      this.#clearAclsIfAsked();
    }
  }

  /** The clearing may be proposed again before it has applied. The second then finds nothing to do. */
  #clearAclsIfAsked(): void {
    const { settings, state, clusterVersion } = this.#host;
    if (!(settings.writeRules & WriteRule.IgnoreNewAcls) || !isUsable(CommandKind.ClearAcls, clusterVersion)) return;
    if (state.hasAclsToClear) this.#propose(CommandKind.ClearAcls, () => {});
  }

  #reap(wallMs: number): void {
    const due = this.#host.state.findReapable(wallMs, this.#host.settings.reapBatchSize);
    if (due !== undefined) this.#propose(CommandKind.Reap, (writer) => writer.raw(due));
  }

  #expireSessions(nowMs: number): void {
    const expired: Session[] = [];
    for (const session of this.#host.state.sessions()) {
      const deadline = this.#deadlines.get(session);
      if (deadline === undefined) this.keepAlive(session, nowMs);
      else if (deadline <= nowMs && expired.length < MAX_EXPIRIES_PER_CHECK) expired.push(session);
    }
    if (expired.length === 0) return;
    for (const session of expired) {
      if (this.#deadlines.get(session) === DOOMED) continue;
      this.#deadlines.set(session, DOOMED);
      this.#host.metrics.tally?.("sessionsExpired", 1);
      this.#host.logger.info(`Session ${sessionName(session)} expired after ${session.timeoutMs} ms of silence`);
    }
    this.#propose(CommandKind.ExpireSessions, (writer) => {
      for (const session of expired) writeSessionGeneration(writer, session);
    });
  }

  #propose(kind: CommandKind, writeBody: (writer: Writer) => void): void {
    const writer = new Writer();
    const frame = beginCommand(writer, kind, this.#host.clusterVersion);
    writeBody(writer);
    writer.endFrame(frame);
    this.#host.raft.proposeAsLeader(writer.take());
  }
}
