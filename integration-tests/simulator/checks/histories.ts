import type { History as HistoryId } from "../../../raft/core/history.js";
import type { HardState } from "../../../raft/offline.js";
import type { LogWrite } from "../../../raft/ports.js";
import type { Entry } from "../../../raft/types.js";
import type { Server } from "../cluster/server.js";
import type { World } from "../world/world.js";
import { History, sameEntry } from "./history.js";
import { type Register, Witness } from "./witness.js";

/** The histories of a run, and how they descend from one another. */
export class Histories {
  readonly all: History[] = [];
  readonly #world: World;
  readonly #register: Register;

  constructor(world: World, register: Register) {
    this.#world = world;
    this.#register = register;
  }

  find(id: HistoryId): History | undefined {
    return this.all.findLast((history) => history.isOf(id));
  }

  /** The new history inherits exactly what its first server holds. */
  begin(first: Server, { history: id, term }: HardState, { entries, clear }: LogWrite): History {
    const { storage } = first;
    const branch = id.origin?.ancestors.at(-1);
    const parent = this.all.find((known) => known.id.cluster === id.cluster && known.id.branch === branch);
    // A second founding also takes the log along, though no write is in it.
    const source = parent ?? (id.origin && storage.hard && this.find(storage.hard.history));
    // It may have applied entries that reach its disk only with this write.
    const keeps = (entry: Entry): boolean =>
      (clear ? entry.index <= storage.snapshotIndex : storage.holds(entry)) ||
      entries.some((other) => other.index === entry.index && sameEntry(other, entry));
    const before = source?.committed ?? [];
    const index = before.findLast(({ entry }) => keeps(entry))?.entry.index ?? 0;
    const committed = before.slice(0, index).map((inherited) => ({ ...inherited, byTerm: 0 }));
    const witness = source?.witness.upTo(index) ?? new Witness(this.#world, this.#register);
    const history = new History({ id, atMs: this.#world.nowMs, term, parent, witness, committed });
    this.all.push(history);
    if (parent) this.#world.reach("force recovery begun", first.id);
    return history;
  }

  /**
   * Counts the acknowledged writes that the cluster ends without. Each step that led to such a loss was checked as it
   * was taken: a founding or a recovery against who was in reach, and the dropping of a log against what it held.
   */
  countLosses(final: History, isOnSomeDisk: (history: History) => boolean): void {
    for (const history of this.all.filter(({ isUsed }) => isUsed)) {
      const last = history.lastWrite!;
      const kept = final.committedAt(last.index)?.entry;
      if (final.continues(history) && kept && sameEntry(kept, last)) continue;
      const isStranded = history.id.cluster !== final.id.cluster;
      if (isStranded && !isOnSomeDisk(history)) this.#world.reach("excused: every copy destroyed");
      else if (isStranded) this.#world.reach("excused: empty majority out of reach");
      else if (final.continues(history)) this.#world.reach("excused: survivor lacked the write");
      else this.#world.reach("excused: recovery out of reach");
    }
  }
}
