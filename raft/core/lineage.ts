/** Which history a log belongs to. Equal indexes and terms mean equal entries only within one lineage. */
export interface Lineage {
  /** Drawn at random by the founder; 0 before there is one. */
  readonly cluster: number;
  /** Counts force recoveries. */
  readonly epoch: number;
  /** Drawn at each recovery, so that two survivors recovered apart do not pass for one another. */
  readonly branch: number;
  /** Names the converted or restored state that the cluster started from; 0 if it started empty. */
  readonly seed: number;
}

export const NO_LINEAGE: Lineage = { cluster: 0, epoch: 0, branch: 0, seed: 0 };
export const SEED_INDEX = 1;

/** How firmly a server belongs to its cluster. A leader takes each step only once a quorum has taken the last. */
export const Standing = {
  Blank: 0,
  /** The founding entry may not be committed. The next leader founds again. */
  Founding: 1,
  /** Founded, but with no request to lose, so it still gives way to a cluster that has some. */
  Settled: 2,
  /** Never overwritten by another cluster. */
  Used: 3,
} as const;
export type Standing = (typeof Standing)[keyof typeof Standing];

export interface Allegiance {
  readonly lineage: Lineage;
  readonly standing: Standing;
}

/**
 * What another server is to this one:
 * - `kin`: of the same lineage.
 * - `superior`: its leader may overwrite this server, whatever their terms.
 * - `rival`: neither has anything to lose, so terms decide.
 * - `inferior`: it has nothing to lose and this server has. It may vote, and no more.
 * - `alien`: both have data, or it is of an earlier epoch. Nothing that it says counts.
 */
export type Relation = "kin" | "superior" | "rival" | "inferior" | "alien";

export function relate(own: Allegiance, other: Allegiance): Relation {
  const { lineage: ours } = own;
  const { lineage: theirs } = other;
  if (ours.cluster !== 0 && ours.cluster === theirs.cluster) {
    if (theirs.epoch > ours.epoch) return "superior";
    return theirs.epoch === ours.epoch && theirs.branch === ours.branch ? "kin" : "alien";
  }
  const sameSeed = ours.seed === theirs.seed;
  const weHaveData = own.standing === Standing.Used || (ours.seed !== 0 && !sameSeed);
  const theyHaveData = other.standing === Standing.Used || (theirs.seed !== 0 && !sameSeed);
  if (weHaveData) return theyHaveData ? "alien" : "inferior";
  return other.standing === Standing.Used ? "superior" : "rival";
}

export function describeLineage({ cluster, epoch, branch, seed }: Lineage): string {
  const hex = (id: number): string => id.toString(16).padStart(12, "0");
  const parts = [cluster === 0 ? "no cluster" : `cluster ${hex(cluster)}`];
  if (epoch > 0) parts.push(`epoch ${epoch} (${hex(branch)})`);
  if (seed !== 0) parts.push(`seed ${hex(seed)}`);
  return parts.join(", ");
}
