import type { ServerId } from "../types.js";
import { wantedMembers } from "./file-edits.js";
import { findMember, mayLead } from "./membership.js";
import type { Node } from "./node.js";
import type { Replication } from "./replication.js";

/** Leadership transfer: the log stands still until the successor holds all of it, and is then told to stand. */
export class Transfer {
  readonly #node: Node;
  readonly #replication: Replication;
  #attempt: { readonly to: ServerId; ticksLeft: number; isTold: boolean } | undefined;
  /** After a failed attempt, writes get this many ticks before another that nobody asked for. */
  #restTicks = 0;

  constructor(node: Node, replication: Replication) {
    this.#node = node;
    this.#replication = replication;
  }

  get isUnderWay(): boolean {
    return this.#attempt !== undefined;
  }

  get isResting(): boolean {
    return this.#restTicks > 0;
  }

  /** To the given server, or the best placed one. Does nothing if it could not take over. */
  begin(to?: ServerId): void {
    if (this.#attempt) return;
    const { settings, out } = this.#node;
    const replication = this.#replication;
    const wanted = wantedMembers(this.#node);
    const stays = (id: ServerId): number => Number(mayLead(findMember(wanted, id)));
    const successor = [...replication.peers.values()]
      .filter(({ member, retired }) => mayLead(member) && member.id === (to ?? member.id) && !retired)
      .filter((peer) => replication.isSeated(peer) && replication.isCaughtUp(peer, settings.staleLogGap))
      .sort(
        (left, right) =>
          stays(right.member.id) - stays(left.member.id) ||
          right.member.priority - left.member.priority ||
          right.matchIndex - left.matchIndex,
      )
      .at(0);
    if (!successor) return;
    this.#attempt = { to: successor.member.id, ticksLeft: settings.transferTicks, isTold: false };
    out.info(`Handing leadership to server ${successor.member.id}`);
  }

  tick(): void {
    if (this.#attempt) this.#attempt.ticksLeft--;
    else if (this.isResting) this.#restTicks--;
  }

  flush(): void {
    const attempt = this.#attempt;
    if (!attempt) return;
    const { hard, log, settings, out } = this.#node;
    const peer = this.#replication.peers.get(attempt.to);
    if (!peer?.reachable || peer.retired || attempt.ticksLeft <= 0) {
      out.warn(`Server ${attempt.to} did not take over`);
      this.#attempt = undefined;
      this.#restTicks = settings.silenceTicks;
    } else if (!attempt.isTold && peer.matchIndex === log.lastIndex) {
      attempt.isTold = true;
      out.send(attempt.to, { kind: "standNow", term: hard.term });
    }
  }
}
