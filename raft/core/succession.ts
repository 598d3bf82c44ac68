import type { ServerId } from "../types.js";
import { findMember, mayLead } from "./membership.js";
import { wantedMembers } from "./reconfiguration.js";
import type { Replica } from "./replica.js";
import type { Replication } from "./replication.js";

/** Handing leadership over: the log stands still until the successor holds all of it, and is then told to stand. */
export class Succession {
  readonly #replica: Replica;
  readonly #replication: Replication;
  #attempt: { readonly to: ServerId; readonly deadlineMs: number; told: boolean } | undefined;
  #failedAtMs = -Infinity;

  constructor(replica: Replica, replication: Replication) {
    this.#replica = replica;
    this.#replication = replication;
  }

  get isUnderWay(): boolean {
    return this.#attempt !== undefined;
  }

  /** For hand-overs that nobody asked for, which must leave time for writes between attempts. */
  beginUnlessJustFailed(): void {
    if (this.#replica.nowMs - this.#failedAtMs > this.#replica.settings.electionTimeoutMaxMs) this.begin();
  }

  /** To the given server, or the best placed one. Does nothing if it could not take over. */
  begin(to?: ServerId): void {
    if (this.#attempt) return;
    const { members, settings, nowMs, logger } = this.#replica;
    const wanted = wantedMembers(this.#replica);
    const stays = (id: ServerId): number => Number(mayLead(findMember(wanted, id)));
    const successor = members
      .filter((member) => mayLead(member) && member.id === (to ?? member.id))
      .map(({ id }) => this.#replication.peers.get(id))
      .filter((peer) => this.#replication.isFit(peer, settings.staleLogGap))
      .filter((peer) => !peer.retired)
      .sort(
        (left, right) =>
          stays(right.member.id) - stays(left.member.id) ||
          right.member.priority - left.member.priority ||
          right.matchIndex - left.matchIndex,
      )
      .at(0);
    if (!successor) return;
    this.#attempt = { to: successor.member.id, deadlineMs: nowMs + settings.electionTimeoutMinMs, told: false };
    logger.info(`Handing leadership to server ${successor.member.id}`);
  }

  flush(): void {
    const attempt = this.#attempt;
    if (!attempt) return;
    const replica = this.#replica;
    const peer = this.#replication.peers.get(attempt.to);
    if (!peer?.reachable || peer.retired || replica.nowMs >= attempt.deadlineMs) {
      replica.logger.warn(`Server ${attempt.to} did not take over`);
      this.#attempt = undefined;
      this.#failedAtMs = replica.nowMs;
    } else if (!attempt.told && peer.matchIndex === replica.log.lastIndex) {
      attempt.told = true;
      replica.send(attempt.to, { kind: "standNow", term: replica.hard.term });
    }
  }
}
