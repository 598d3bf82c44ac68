/** The records of format 1, as today's values. It knows no folder ids: a server either has the unnamed folder or has not. */
import type { HardState } from "../core/hard-state.js";
import { type History, type Sender, Stake } from "../core/history.js";
import { Forming, type Membership, OTHER_FOLDER, UNNAMED_FOLDER } from "../core/membership.js";
import { bool, mapped, oneOf, optional, struct, u32, u64 } from "./binary.js";
import { members } from "./parts.js";

const Standing = { Blank: 0, Founding: 1, Settled: 2, Used: 3 } as const;
const RecoveryPart = { None: 0, Survivor: 1, Joiner: 2 } as const;

export const history = struct<Omit<History, "origin">>({ cluster: u64, epoch: u32, branch: u64, seed: u64 });

export const sender = mapped(
  struct({ history, standing: oneOf(Object.values(Standing)) }),
  ({ history, stake }: Sender) => {
    const unused = history.cluster === 0 ? Standing.Blank : Standing.Settled;
    return { history, standing: stake === Stake.Nothing ? unused : Standing.Used };
  },
  ({ history, standing }): Sender => ({
    history,
    stake: standing === Standing.Used ? Stake.Used : Stake.Nothing,
    version: 1,
  }),
);

export const folder = mapped(
  bool,
  (id: number) => id !== UNNAMED_FOLDER,
  (isOther) => (isOther ? OTHER_FOLDER : UNNAMED_FOLDER),
);

export const membership = mapped(
  struct({ members, goal: optional(members) }),
  ({ members, goal }: Membership) => ({ members, goal }),
  (roster): Membership => {
    const seats = roster.members.filter(({ voter }) => voter).map(({ id }) => ({ id, folder: UNNAMED_FOLDER }));
    return { ...roster, seats, forming: Forming.No, version: 1 };
  },
);

export const hardState = mapped(
  struct({
    term: u64,
    votedFor: optional(u32),
    sender,
    folder,
    recovery: oneOf(Object.values(RecoveryPart)),
    installedIndex: u64,
    followedMembers: members,
  }),
  (hard: HardState) => ({ ...hard, votedFor: hard.votedFor, sender: hard, recovery: RecoveryPart.None }),
  ({ sender, recovery, ...rest }): HardState => {
    // In an unfinished recovery of format 1 the survivor appoints itself, so nobody's seat in it may be relied on.
    if (recovery === RecoveryPart.None) return { ...sender, ...rest };
    if (recovery === RecoveryPart.Joiner) return { ...sender, ...rest, folder: OTHER_FOLDER };
    const history = { ...sender.history, origin: { atMs: 0, ancestors: [0], lastUsed: 0 } };
    return { ...sender, ...rest, history, stake: Stake.Inherited, folder: OTHER_FOLDER };
  },
);
