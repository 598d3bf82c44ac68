import { membershipIn } from "../../../raft/offline.js";
import { systemRuntime } from "../../../raft/system-runtime.js";
import type { Entry } from "../../../raft/types.js";
import { UNLIMITED } from "../../server/budgets/allowances.js";
import { StateMachine, type StateObserver } from "../../server/proposals/state-machine.js";
import type { State } from "../../state/contract.js";
import { OFFLINE_SETTINGS } from "../backup/seed.js";
import type { Point } from "./point.js";

const ignore = (): undefined => undefined;
const NO_OBSERVER: StateObserver = {
  recipientOf: ignore,
  onClaimApplied: ignore,
  onSessionEnded: ignore,
  beforeRestore: ignore,
  onApplied: ignore,
};

/** Applies committed entries as a server does, and stops exactly at a point, even between two writes of one entry. */
export class ReplayToPoint {
  /** The latest of the entries that were applied, in whole or in part. Clocks can step back, so it may not be the last one's. */
  timeMs = 0;

  readonly #machine: StateMachine;
  #untilMs: number;
  #untilZxid: number;
  #isPastTime = false;

  constructor(until: Point | undefined, observer: Partial<StateObserver> = {}) {
    this.#untilMs = until && "timeMs" in until ? until.timeMs : Infinity;
    this.#untilZxid = until && "zxid" in until ? until.zxid : Infinity;
    const isReached = (): boolean => this.reached;
    // Applying pauses between two writes whenever a read holds the state. Without slices it pauses for nothing else.
    const reads = {
      get holdsState(): boolean {
        return isReached();
      },
      onApply: ignore,
      onLongWriteEnded: ignore,
    };
    const settings = {
      ...OFFLINE_SETTINGS,
      sliceWork: Infinity,
      maxRequestBytes: Infinity,
      maxQueuedReplyBytes: Infinity,
    };
    const host = { runtime: systemRuntime, settings, allowances: UNLIMITED, reads };
    this.#machine = new StateMachine(host, { ...NO_OBSERVER, ...observer });
  }

  get state(): State {
    return this.#machine.state;
  }

  /** Of the last entry that was applied in whole. */
  get index(): number {
    return this.#machine.appliedIndex;
  }

  get reached(): boolean {
    return this.#isPastTime || this.state.zxid >= this.#untilZxid;
  }

  /** Starts from a snapshot's chunks instead of the empty state. If this rejects, nothing has changed. */
  async load(index: number, timeMs: number, chunks: AsyncIterable<Buffer>): Promise<void> {
    const restore = this.#machine.restore();
    for await (const chunk of chunks) restore.push(chunk);
    restore.finish(index);
    this.timeMs = timeMs;
  }

  /** Drops the point. The entry for which `apply` returned false is then to be applied again. */
  goOn(): void {
    this.#untilMs = this.#untilZxid = Infinity;
    this.#isPastTime = false;
  }

  /** Returns false once the point is reached. Entries that the state already includes are skipped. */
  apply(entry: Entry): boolean {
    if (this.reached || entry.index <= this.index) return !this.reached;
    if (entry.index > this.index + 1) throw new Error(`Entries ${this.index + 1} to ${entry.index - 1} are missing`);
    this.#isPastTime = Math.floor(entry.timeMs) > this.#untilMs;
    if (this.#isPastTime) return false;
    const members = membershipIn(entry)?.members;
    while (!this.#machine.apply(entry, members) && !this.reached);
    this.timeMs = Math.max(this.timeMs, entry.timeMs);
    return !this.reached;
  }
}
