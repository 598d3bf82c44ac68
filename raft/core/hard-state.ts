import type { Member, ServerId } from "../types.js";
import { type Allegiance, NO_LINEAGE, Standing } from "./lineage.js";

export const RecoveryPart = {
  None: 0,
  /** Leads without an election, after a restart too, until a majority has joined. */
  Survivor: 1,
  /** Votes but does not stand, since the survivor may still appoint itself. */
  Joiner: 2,
} as const;
export type RecoveryPart = (typeof RecoveryPart)[keyof typeof RecoveryPart];

/** What a server must remember besides its entries. */
export interface HardState extends Allegiance {
  readonly term: number;
  readonly votedFor?: ServerId;
  /** It may have voted or acknowledged under this id and forgotten it, so it counts for no quorum. */
  readonly amnesic: boolean;
  readonly recovery: RecoveryPart;
  /** The last snapshot that replaced the log. A start that reaches less has lost a file. */
  readonly installedIndex: number;
  /** The config file's list when it last needed no change, or none while an edit waits. A file unlike it is edited. */
  readonly followedMembers: readonly Member[];
}

export function blankHardState(configured: readonly Member[]): HardState {
  return {
    term: 0,
    lineage: NO_LINEAGE,
    standing: Standing.Blank,
    amnesic: false,
    recovery: RecoveryPart.None,
    installedIndex: 0,
    followedMembers: configured,
  };
}
