import type { Member, ServerId } from "../../../raft/types.js";
import type { DigestSample } from "./notes.js";

const HISTORY_ENTRIES = 4096;
/**
 * If no majority sides with either after this many mismatches, the follower is taken to be the one that has diverged.
 */
const MAX_DISPUTES = 4;

export type Verdict = "undecided" | "sender diverged" | "leader diverged";

interface Dispute {
  count: number;
  /** Voters that have agreed with the leader since the dispute began. */
  readonly witnesses: Set<ServerId>;
}

/** Compares other servers' digests with this one's at the same index, and blames the side that is in the minority. */
export class DigestCheck {
  readonly #indexes: number[] = [];
  readonly #digests: number[] = [];
  readonly #disputes = new Map<ServerId, Dispute>();

  record(index: number, digest: number): void {
    this.#indexes[index % HISTORY_ENTRIES] = index;
    this.#digests[index % HISTORY_ENTRIES] = digest;
  }

  forgetDisputes(): void {
    this.#disputes.clear();
  }

  judge(from: ServerId, sample: DigestSample, members: readonly Member[]): Verdict {
    const slot = sample.index % HISTORY_ENTRIES;
    if (this.#indexes[slot] !== sample.index) return "undecided";
    const voters = members.filter((member) => member.voter).map((member) => member.id);
    if (this.#digests[slot] === sample.digest) {
      this.#disputes.delete(from);
      if (voters.includes(from)) for (const dispute of this.#disputes.values()) dispute.witnesses.add(from);
      return "undecided";
    }

    const dispute = this.#disputes.get(from) ?? { count: 0, witnesses: new Set<ServerId>() };
    this.#disputes.set(from, dispute);
    dispute.count++;
    const isMajority = (count: number): boolean => count * 2 > voters.length;
    if (isMajority(voters.filter((id) => this.#disputes.has(id)).length)) return "leader diverged";
    if (!isMajority(dispute.witnesses.size + 1) && dispute.count < MAX_DISPUTES) return "undecided";
    // The sender will now stop, so it must not count towards a majority against the leader later.
    this.#disputes.delete(from);
    return "sender diverged";
  }
}
