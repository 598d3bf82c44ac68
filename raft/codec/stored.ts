/** What Raft puts on disk. docs/formats.md gives the same layouts as tables. */
import type { HardState } from "../core/hard-state.js";
import { type History, NO_HISTORY, SEED_INDEX } from "../core/history.js";
import { Forming, type Membership, type Seat } from "../core/membership.js";
import { NEWEST_VERSION } from "../core/version.js";
import { type Entry, EntryKind } from "../types.js";
import { type Codec, list, oneOf, optional, struct, TooNewError, u32, u64, versioned } from "./binary.js";
import { formatOf, history, members, stake } from "./parts.js";
import * as format1 from "./stored-format-1.js";

export interface SnapshotHeader {
  readonly index: number;
  readonly term: number;
  readonly history: History;
  /** Absent from a seed. */
  readonly membership?: Membership;
  /** The time of the latest entry that its maker held, for a server that is left with no entry. Absent from format 1. */
  readonly latestTimeMs?: number;
}

interface MembershipEntry {
  readonly history: History;
  readonly membership: Membership;
}

const clusterVersion: Codec<number> = {
  ...u32,
  read(cursor) {
    const version = u32.read(cursor);
    if (version <= NEWEST_VERSION) return version;
    throw new TooNewError(`it is of cluster version ${version}, and this build speaks 1 to ${NEWEST_VERSION}`);
  },
};

const membership = struct<Membership>({
  version: clusterVersion,
  members,
  goal: optional(members),
  seats: list(struct<Seat>({ id: u32, folder: u64 })),
  forming: oneOf(Object.values(Forming)),
});

const hardState = struct<HardState>({
  version: clusterVersion,
  term: u64,
  votedFor: optional(u32),
  history,
  stake,
  folder: u64,
  installedIndex: u64,
  followedMembers: members,
});

export const hardStateFormat = versioned("Raft hard state", [format1.hardState, hardState], formatOf);

export const snapshotHeaderFormat = versioned<SnapshotHeader>(
  "Raft snapshot header",
  [
    struct<Omit<SnapshotHeader, "latestTimeMs">>({
      index: u64,
      term: u64,
      history: format1.history,
      membership: optional(format1.membership),
    }),
    struct<SnapshotHeader>({
      index: u64,
      term: u64,
      history,
      membership: optional(membership),
      latestTimeMs: optional(u64),
    }),
  ],
  ({ history, membership }) => formatOf({ history, version: membership?.version ?? 1 }),
);

export const membershipEntryFormat = versioned<MembershipEntry>(
  "membership entry",
  [
    struct<MembershipEntry>({ history: format1.history, membership: format1.membership }),
    struct<MembershipEntry>({ history, membership }),
  ],
  ({ history, membership }) => formatOf({ history, version: membership.version }),
);

/** Undefined for the kinds of entry that leave the members as they are. Throws at an entry from a later release. */
export function membershipIn({ index, kind, payload }: Entry): Membership | undefined {
  if (kind === EntryKind.Proposals || kind === EntryKind.TermStart) return undefined;
  try {
    if (!Object.values(EntryKind).includes(kind)) throw new TooNewError(`it is of the unknown kind ${kind}`);
    return membershipEntryFormat.decode(payload).membership;
  } catch (error) {
    if (error instanceof TooNewError)
      error.message = `log entry ${index} needs a newer version of Keeper: ${error.message}`;
    throw error;
  }
}

/**
 * The header of a snapshot that a new cluster starts from, to be written at `SEED_INDEX`. The first six bytes of
 * `seedId` tell seeds apart, so every copy of one state must be given the same: a hash of the input serves well.
 */
export function encodeSeedHeader(seedId: Buffer): Buffer {
  const seed = seedId.readUIntBE(0, 6) || 1;
  return snapshotHeaderFormat.encode({ index: SEED_INDEX, term: 0, history: { ...NO_HISTORY, seed } });
}
