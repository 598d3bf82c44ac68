/** Which line of logs a server belongs to, and when it may leave that for another. */

/** Equal indexes and terms mean equal entries only within one history. A founding or a force recovery begins a new one. */
export interface History {
  /** Drawn at random by the founder; 0 before there is one. */
  readonly cluster: number;
  /** Counts force recoveries. */
  readonly epoch: number;
  /** Drawn for each history, so that two survivors recovered apart do not pass for one another. */
  readonly branch: number;
  /** Names the converted or restored state that the cluster started from; 0 if it started empty. */
  readonly seed: number;
  /** Absent from a history that began at cluster version 1. */
  readonly origin?: Origin;
}

export interface Origin {
  /** By the wall clock, but later than every history and entry that its first server had heard of. */
  readonly atMs: number;
  /** The branches of the histories that it was recovered from, oldest first. */
  readonly ancestors: readonly number[];
  /** The last of those that took a write. */
  readonly lastUsed: number;
}

export const NO_HISTORY: History = { cluster: 0, epoch: 0, branch: 0, seed: 0 };
export const SEED_INDEX = 1;
/** The seeds of a takeover lie above all others. This lowest one names no state: its server waits to be sent one. */
export const AWAITED_SEED = 2 ** 48;

const SEED_HASHES = 2 ** 28;

/** It names the other system's last epoch too, so that a takeover which was given up is known for an old one. */
export function takeoverSeed(epoch: number, hash: Buffer): number {
  return AWAITED_SEED + Math.min(epoch, 2 ** 20 - 1) * SEED_HASHES + (hash.readUInt32BE() % SEED_HASHES || 1);
}

export function epochOfTakeoverSeed(seed: number): number {
  return Math.floor((seed - AWAITED_SEED) / SEED_HASHES);
}

export function isTakeoverSeed(seed: number): boolean {
  return seed >= AWAITED_SEED;
}

/**
 * Whether a server loses nothing by trading one seed for the other. Each seed of a takeover holds all that the old
 * system acknowledged, so two differ only in writes that no client has an answer to.
 */
export function seedsAgree(left: number, right: number): boolean {
  return left === right || (isTakeoverSeed(left) && isTakeoverSeed(right));
}

/** What a server would lose by leaving its history. It reaches the disk no later than the first write does. */
export const Stake = {
  /** No client has written. */
  Nothing: 0,
  /** Only writes from before the force recovery that began this history. */
  Inherited: 1,
  /** Writes that this history took. */
  Used: 2,
} as const;
export type Stake = (typeof Stake)[keyof typeof Stake];

/** What every message says of its sender. */
export interface Sender {
  readonly history: History;
  readonly stake: Stake;
  /** The cluster version, as far as the sender knows. */
  readonly version: number;
}

/** What a server knows of itself when it meets another history. */
export interface Position extends Sender {
  /** It is in touch with a leader that has a quorum. */
  readonly serving: boolean;
  /** The latest wall time at which it knows its history to have had a leader. */
  readonly aliveAtMs: number;
}

/**
 * - `yield`: join the other history.
 * - `yieldToQuorum`: join it once it has shown that it has a living quorum.
 * - `keep`: stay. The other may come round.
 * - `refuse`: stay, though the other is a force recovery that expects to be joined.
 * - `foreign`: stay. It is another cluster with data.
 */
export type Verdict = "yield" | "yieldToQuorum" | "keep" | "refuse" | "foreign";

export function sameHistory(left: History, right: History): boolean {
  return (
    left.cluster !== 0 && left.cluster === right.cluster && left.epoch === right.epoch && left.branch === right.branch
  );
}

/** Whether the first would lose anything by joining the other. A seed counts only if the other has not the same one. */
export function holdsData({ stake, history }: Sender, other: Sender): boolean {
  return stake !== Stake.Nothing || (history.seed !== 0 && !seedsAgree(history.seed, other.history.seed));
}

export function descendsFrom(child: History, parent: History): boolean {
  if (child.cluster !== parent.cluster || child.epoch <= parent.epoch) return false;
  // A recovery at cluster version 1 names no ancestors, so only its epoch tells.
  if (child.origin === undefined) return parent.origin === undefined;
  // Version 1 founds a cluster id only once, so all its recoveries go back to that founding.
  return child.origin.ancestors.includes(parent.branch) || (parent.origin === undefined && parent.epoch === 0);
}

function isNewer(left: History, right: History): boolean {
  return ((left.origin?.atMs ?? 0) - (right.origin?.atMs ?? 0) || left.branch - right.branch) > 0;
}

/**
 * Writes that a history took are given up only to a force recovery of that same history, which is the operator's
 * decision. Clocks only order attempts that have served nobody, or add a reason to refuse.
 */
export function judge(own: Position, other: Sender): Verdict {
  const { history: ours } = own;
  const { history: theirs } = other;
  if (!holdsData(own, other)) {
    if (holdsData(other, own) || ours.cluster === 0 || isNewer(theirs, ours)) return "yield";
    return own.serving ? "keep" : "yieldToQuorum";
  }
  if (!holdsData(other, own)) return "keep";
  // A second founding keeps its founder's cluster id, but shares no write with the first.
  const areFoundings = ours.epoch === 0 && theirs.epoch === 0;
  if (theirs.cluster !== ours.cluster || ours.cluster === 0 || areFoundings) return "foreign";

  if (own.stake === Stake.Used) {
    if (!descendsFrom(theirs, ours)) return "keep";
    // A leader after the recovery began shows that the quorum was not lost after all.
    return own.serving || own.aliveAtMs >= (theirs.origin?.atMs ?? Infinity) ? "refuse" : "yield";
  }
  // This server is in a recovery that has taken no write. The other must be the history that it was recovered from, or a
  // descendant of that. An older one lacks the writes that this recovery inherited.
  const lastUsed = ours.origin?.lastUsed ?? 0;
  if (theirs.branch !== lastUsed && !theirs.origin?.ancestors.includes(lastUsed)) return "keep";
  if (own.serving) return other.stake === Stake.Used ? "yieldToQuorum" : "keep";
  return isNewer(theirs, ours) ? "yield" : "yieldToQuorum";
}

export function describeHistory({ cluster, epoch, branch, seed }: History): string {
  const hex = (id: number): string => id.toString(16).padStart(12, "0");
  const parts = [cluster === 0 ? "no cluster" : `cluster ${hex(cluster)}`];
  if (epoch > 0) parts.push(`epoch ${epoch} (${hex(branch)})`);
  if (seed !== 0) parts.push(`seed ${hex(seed)}`);
  return parts.join(", ");
}
