/** What the driver may read of the core. Nothing here changes it. */
import type { Member, ServerId } from "../types.js";
import type { EntryCache } from "./entry-cache.js";
import type { Durable, HardState } from "./hard-state.js";
import type { LogOutline } from "./log-outline.js";
import type { Log } from "./log.js";
import type { Membership, MembershipLog } from "./membership.js";
import type { Progress } from "./progress.js";

export type PeerView = Readonly<Omit<Progress, "tick" | "probeFrom" | "onReply">>;

type Positions = "lastIndex" | "syncedIndex" | "commitIndex" | "appliedIndex" | "resets" | "isWriting";

export interface LogView extends Pick<Log, Positions | "holdsOnlySeed"> {
  readonly outline: Omit<LogOutline, "push" | "truncateFrom" | "trimTo" | "reset">;
  readonly cache: Pick<EntryCache, "get" | "slice" | "count" | "bytes">;
  readonly memberships: Pick<MembershipLog, "at" | "latestIndex" | "lastFormed">;
}

export interface NodeView {
  readonly id: ServerId;
  readonly run: number;
  readonly hard: HardState;
  readonly durable: Pick<Durable, "synced" | "historyIsSynced">;
  readonly log: LogView;
  readonly membership: Membership | undefined;
  readonly members: readonly Member[];
  readonly configured: readonly Member[];
  readonly connected: ReadonlySet<ServerId>;
  readonly leaderId: ServerId | undefined;
  readonly serving: boolean;
  isSeatedIn(membership: Membership | undefined): boolean;
  isListed(id: ServerId): boolean;
}

export interface LeaderView {
  readonly isReady: boolean;
  readonly hasApplied: boolean;
  readonly takesProposals: boolean;
  readonly transfer: { readonly isUnderWay: boolean; readonly isResting: boolean };
  readonly upgrade: { readonly laggards: readonly ServerId[] };
  readonly replication: {
    readonly peers: ReadonlyMap<ServerId, PeerView>;
    isResponding(peer: PeerView): boolean;
    isSeated(peer: PeerView): boolean;
  };
}

export interface FollowerView {
  readonly leaderId: ServerId;
  readonly leaderCommitIndex: number;
  readonly leaderIsRecovering: boolean;
}
