import type { Runtime } from "../../../raft/ports.js";
import { type Entry, EntryKind, type Member, type StateRestore } from "../../../raft/types.js";
import type { ReplicaSettings } from "../../config/replica-settings.js";
import type { LocalSettings, QuotaExcess, State } from "../../state/contract.js";
import { createState, restoreState } from "../../state/index.js";
import type { Allowances } from "../budgets/allowances.js";
import { maxReplyBytes } from "../budgets/budgets.js";
import { Applier, type ApplyObserver, type ReadGate } from "./applier.js";

export interface StateMachineHost {
  readonly runtime: Runtime;
  readonly settings: Pick<
    ReplicaSettings,
    "featureFlags" | "availabilityZone" | "sliceWork" | "maxRequestBytes" | "maxQueuedReplyBytes"
  >;
  readonly allowances: Allowances;
  readonly reads: ReadGate;
  readonly quotas?: { onExcess(excess: QuotaExcess): void };
}

export interface StateObserver extends ApplyObserver {
  /** A snapshot is about to replace the state. The replies and watch events of the entries that it skips are lost. */
  beforeRestore(): void;
  /** The state is now the one after log entry `index`. */
  onApplied(index: number): void;
  readonly onChange?: LocalSettings["onChange"];
}

/** The replicated state and its place in the log. Committed entries and snapshots move it forward. */
export class StateMachine {
  /** Replaced as a whole when a snapshot is installed. */
  state: State;
  appliedIndex = 0;
  /** The digest at that index. The state's own moves on while the next entry is unfinished. */
  appliedDigest: number;

  readonly #host: StateMachineHost;
  readonly #observer: StateObserver;
  readonly #applier: Applier;

  constructor(host: StateMachineHost, observer: StateObserver) {
    this.#host = host;
    this.#observer = observer;
    this.#applier = new Applier(observer, host.reads);
    this.state = createState(this.#localSettings(), this.#hashSeed());
    this.appliedDigest = this.state.digest;
  }

  /** Returns false if the entry is unfinished. */
  apply(entry: Entry, members: readonly Member[] | undefined): boolean {
    const { reads } = this.#host;
    reads.onApply();
    if (reads.holdsState) return false;
    if (entry.kind === EntryKind.Proposals && !this.#applier.apply(this.state, entry)) return false;
    if (entry.kind === EntryKind.Recovery) this.state.jumpAhead(entry.timeMs);
    if (members !== undefined) this.state.setMembers(members, entry.timeMs);
    this.#reach(entry.index);
    return true;
  }

  restore(): StateRestore {
    const builder = restoreState(this.#localSettings(), this.#hashSeed());
    return {
      push: (chunk) => builder.push(chunk),
      finish: (index) => this.#replace(builder.finish(), index),
    };
  }

  /** Starts from a state that was built elsewhere, in place of a snapshot of this index. */
  adopt(finish: (local: LocalSettings) => State, index: number): void {
    this.#replace(finish(this.#localSettings()), index);
  }

  reset(): void {
    this.#replace(createState(this.#localSettings(), this.#hashSeed()), 0);
  }

  #replace(state: State, index: number): void {
    this.#observer.beforeRestore();
    this.state = state;
    this.#applier.abandonEntry();
    this.#reach(index);
  }

  #reach(index: number): void {
    this.appliedIndex = index;
    this.appliedDigest = this.state.digest;
    this.#observer.onApplied(index);
  }

  #localSettings(): LocalSettings {
    const host = this.#host;
    const { auditor, onChange } = this.#observer;
    const { featureFlags, availabilityZone, sliceWork } = host.settings;
    return {
      featureFlags,
      availabilityZone,
      sliceWork,
      onChange,
      onEphemeralDeleted: auditor && ((session, path): void => auditor.onEphemeralDeleted(session, path)),
      onQuotaExcess: (excess) => host.quotas?.onExcess(excess),
      get maxReplyBytes(): number {
        return maxReplyBytes(host.settings, host.allowances);
      },
      get maxWatchBytes(): number {
        return host.allowances.watchBytes;
      },
    };
  }

  #hashSeed(): number {
    return this.#host.runtime.randomBytes(4).readInt32BE();
  }
}
