import type { ServerId } from "../types.js";
import type { Membership } from "./membership.js";
import type { Node } from "./node.js";
import type { Replication } from "./replication.js";
import { NEWEST_VERSION } from "./version.js";

/** When a leader raises the cluster version: once every member speaks the new one, for long enough or on command. */
export class Upgrade {
  readonly #node: Node;
  readonly #replication: Replication;
  #readyTicks = 0;
  /** A command lapses, or it would strike long after the operator was told that it had failed. */
  #commandTicks = 0;
  /** Every member must answer in this round, since one may have gone back a release since its last reply. */
  #round: number | undefined;

  constructor(node: Node, replication: Replication) {
    this.#node = node;
    this.#replication = replication;
  }

  /** The members that are not known to be running a release that speaks the newest version. */
  get laggards(): ServerId[] {
    const replication = this.#replication;
    return [...replication.peers.values()]
      .filter((peer) => peer.ticksLeft === Infinity)
      .filter((peer) => peer.newestVersion < NEWEST_VERSION || !replication.isResponding(peer))
      .map(({ member }) => member.id);
  }

  command(): void {
    this.#commandTicks = this.#node.settings.silenceTicks;
  }

  tick(): void {
    if (this.#node.hard.version === NEWEST_VERSION) return;
    if (this.#commandTicks > 0) this.#commandTicks--;
    this.#readyTicks = this.laggards.length === 0 ? this.#readyTicks + 1 : 0;
  }

  next(current: Membership): Membership | undefined {
    if (current.version === NEWEST_VERSION) return undefined;
    const isDue = this.#commandTicks > 0 || this.#readyTicks >= this.#node.settings.versionTicks;
    if (!isDue || this.laggards.length > 0) return (this.#round = undefined);
    const round = (this.#round ??= this.#replication.beginRound());
    const members = [...this.#replication.peers.values()].filter((peer) => peer.ticksLeft === Infinity);
    return members.every((peer) => peer.round >= round) ? { ...current, version: NEWEST_VERSION } : undefined;
  }
}
