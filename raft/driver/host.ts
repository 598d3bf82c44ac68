import type { Core } from "../core/core.js";
import type { Input } from "../core/io.js";
import type { NodeView } from "../core/view.js";
import type { Logger, LogStore, RaftMetrics, Runtime, SnapshotStore, Transport } from "../ports.js";
import type { Application, Member, RaftSettings, ServerId } from "../types.js";

export interface RaftOptions {
  readonly id: ServerId;
  /** The config file's list. */
  readonly members: readonly Member[];
  readonly settings: RaftSettings;
  readonly application: Application;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly metrics: RaftMetrics;
  readonly log: LogStore;
  readonly snapshots: SnapshotStore;
  readonly transport: Transport;
  /** Refused with a log line if a quorum is alive, so that a flag left in place does no harm. */
  readonly forceRecovery: boolean;
  /** From a takeover. A snapshot on the disk comes first. */
  readonly seed?: HeldSeed;
}

/** A seed that is in memory and in no snapshot yet. Until it is in one, the caller must be able to build it again. */
export interface HeldSeed {
  readonly id: number;
  /** Makes it the application's state at `SEED_INDEX`. Absent if this server must be sent the state. */
  readonly install?: () => void;
}

/** What the parts of the driver share. */
export interface Host extends RaftOptions {
  readonly core: Omit<Core, "step" | "drain">;
  readonly node: NodeView;
  /** Gives the core an input, and has it drained before the next turn is over. */
  step(input: Input): void;
  isStopped(): boolean;
  /** Has the state looked at again at the end of this turn. */
  wake(): void;
  /** Wakes when `work` ends, and stops Raft for good if it fails. */
  spawn(work: Promise<unknown>): void;
  /** For a state that lasts: says so at once, and then now and again. */
  warnSeldom(topic: string, text: string): void;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** 48 random bits, above the folder ids that have a meaning of their own. */
export function drawId(runtime: Runtime): number {
  return Math.max(2, runtime.randomBytes(6).readUIntBE(0, 6));
}
