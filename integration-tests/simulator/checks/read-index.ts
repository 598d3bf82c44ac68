import { hasQuorum } from "../../../raft/core/membership.js";
import type { Confirm, ConfirmReply } from "../../../raft/core/messages.js";
import type { ServerId } from "../../../raft/types.js";
import type { Server } from "../cluster/server.js";
import type { World } from "../world/world.js";

/**
 * A leader may answer a follower's ReadIndex only once a quorum has answered it after the question was asked. A read
 * that is really stale needs a rare coincidence on top, so this is checked on the wire.
 */
export class ReadIndexCheck {
  readonly #world: World;
  /** By the run of the follower and the question's number, the step in which it was first asked. */
  readonly #askedAt = new Map<number, number[]>();
  /** By leader and follower, the step of the last reply. */
  readonly #repliedAt: number[][] = [];

  constructor(world: World) {
    this.#world = world;
  }

  onAppendReply(from: ServerId, to: ServerId): void {
    (this.#repliedAt[to] ??= [])[from] = this.#world.clock.steps;
  }

  onQuestion({ run, id }: Confirm): void {
    const steps = this.#askedAt.get(run) ?? [];
    this.#askedAt.set(run, steps);
    steps[id] ??= this.#world.clock.steps;
  }

  onAnswer(leader: Server, { run, id }: ConfirmReply): void {
    const askedAt = this.#askedAt.get(run)?.[id] ?? Infinity;
    const hasReplied = (voter: ServerId): boolean =>
      voter === leader.id || this.#repliedAt[leader.id]?.[voter] >= askedAt;
    if (hasQuorum(leader.run!.raft!.status().members, hasReplied)) return;
    this.#world.violate("fresh ReadIndex", `${leader.name} confirms a read, though no quorum has replied since`);
  }
}
