import type { Tallies } from "../../../fourletter/index.js";

export interface TallyKeeper {
  /** Set only on a server that reports these counts. */
  tally?: (what: keyof Tallies, amount: number) => void;
}
