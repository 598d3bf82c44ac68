/** What Raft puts on disk. docs/formats.md gives the same layouts as tables. */
import { type HardState, RecoveryPart } from "../core/hard-state.js";
import { type Lineage, NO_LINEAGE, SEED_INDEX, Standing } from "../core/lineage.js";
import type { Membership } from "../core/membership.js";
import { type Entry, EntryKind, type Member } from "../types.js";
import { bool, list, oneOf, optional, struct, text, u32, u64, versioned } from "./binary.js";

export interface SnapshotHeader {
  readonly index: number;
  readonly term: number;
  readonly lineage: Lineage;
  /** Absent from a seed. */
  readonly membership?: Membership;
}

const lineage = struct<Lineage>({ cluster: u64, epoch: u32, branch: u64, seed: u64 });
export const standing = oneOf(Object.values(Standing));

const members = list(
  struct<Member>({ id: u32, host: text, port: u32, voter: bool, priority: u32, clientAddress: optional(text) }),
);
const membership = struct<Membership>({ members, goal: optional(members) });

export const hardStateFormat = versioned(
  "Raft hard state",
  1,
  struct<HardState>({
    term: u64,
    votedFor: optional(u32),
    lineage,
    standing,
    amnesic: bool,
    recovery: oneOf(Object.values(RecoveryPart)),
    installedIndex: u64,
    followedMembers: members,
  }),
);

export const snapshotHeaderFormat = versioned(
  "Raft snapshot header",
  1,
  struct<SnapshotHeader>({ index: u64, term: u64, lineage, membership: optional(membership) }),
);

export const membershipEntryFormat = versioned(
  "membership entry",
  1,
  struct<{ lineage: Lineage; membership: Membership }>({ lineage, membership }),
);

/** Undefined for the kinds of entry that leave the members as they are. */
export function membershipIn(entry: Entry): Membership | undefined {
  if (entry.kind === EntryKind.Proposals || entry.kind === EntryKind.TermStart) return undefined;
  return membershipEntryFormat.decode(entry.payload).membership;
}

/**
 * The header of a snapshot that a new cluster starts from, to be written at `SEED_INDEX`. The first six bytes of
 * `seedId` tell seeds apart, so every copy of one state must be given the same: a hash of the input serves well.
 */
export function encodeSeedHeader(seedId: Buffer): Buffer {
  const seed = seedId.readUIntBE(0, 6) || 1;
  return snapshotHeaderFormat.encode({ index: SEED_INDEX, term: 0, lineage: { ...NO_LINEAGE, seed } });
}
