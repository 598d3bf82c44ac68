import type { AppendReply, Confirm, ConfirmReply } from "../../../raft/core/messages.js";
import type { ServerId } from "../../../raft/types.js";
import type { Server } from "../cluster/server.js";
import type { World } from "../world/world.js";
import { type History, type SeatKey, seatKey } from "./history.js";

type QuorumTest = (history: History, index: number, seats: ReadonlySet<SeatKey>) => boolean;

/**
 * A leader may answer a follower's ReadIndex only once a quorum has answered it after the question was asked, and only
 * with all that was committed by then. A read that is really stale needs a rare coincidence on top, so this is checked
 * on the wire.
 */
export class ReadIndexCheck {
  readonly #world: World;
  readonly #formQuorum: QuorumTest;
  /** By the run of the follower and the question's number, when it was first asked. */
  readonly #asked = new Map<number, { step: number; history?: History; committedIndex: number }[]>();
  /** By leader and follower, the step of the last reply. */
  readonly #repliedAt: Map<SeatKey, number>[] = [];

  constructor(world: World, formQuorum: QuorumTest) {
    this.#world = world;
    this.#formQuorum = formQuorum;
  }

  onAppendReply(from: ServerId, to: ServerId, { folder }: AppendReply): void {
    (this.#repliedAt[to] ??= new Map()).set(seatKey(from, folder), this.#world.clock.steps);
  }

  /** The last release's founder has followers before any disk names its history, which is then not known yet. */
  onQuestion(history: History | undefined, { run, id }: Confirm): void {
    const asked = this.#asked.get(run) ?? [];
    this.#asked.set(run, asked);
    asked[id] ??= { step: this.#world.clock.steps, history, committedIndex: history?.committed.length ?? 0 };
  }

  onAnswer(leader: Server, history: History, { run, id, index }: ConfirmReply): void {
    const asked = this.#asked.get(run)?.[id];
    const replied = new Set([seatKey(leader.id, leader.storage.hard!.folder)]);
    for (const [seat, step] of this.#repliedAt[leader.id] ?? []) if (asked && step >= asked.step) replied.add(seat);
    if (!this.#formQuorum(history, index, replied)) {
      this.#world.violate("fresh ReadIndex", `${leader.name} confirms a read, though no quorum has replied since`);
    } else if (asked?.history === history && index < asked.committedIndex) {
      this.#world.violate("fresh ReadIndex", `${leader.name} gives index ${index} after ${asked.committedIndex}`);
    }
  }
}
