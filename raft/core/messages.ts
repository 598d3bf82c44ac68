import type { Entry, Member } from "../types.js";
import type { Sender } from "./history.js";
import type { FolderId } from "./membership.js";

/** All that one server has for another on one lane in one turn. */
export interface Envelope {
  readonly sender: Sender;
  readonly messages: readonly Message[];
}

/** Tells a server of any history where the sender stands. */
export interface Hello {
  readonly kind: "hello";
  readonly wantsReply: boolean;
  readonly folder: FolderId;
  /** It is in touch with a leader that has a quorum. */
  readonly serving: boolean;
  /** It has no leader and nothing to lose, so it would join a new founding. */
  readonly free: boolean;
  /** The latest wall time at which it knows its history to have had a leader. */
  readonly aliveAtMs: number;
}

/** The nonce goes only to addresses from the config file. Whoever echoes it is therefore a server of that file. */
export interface Identify {
  readonly kind: "identify";
  readonly nonce: number;
}

export interface Identity {
  readonly kind: "identity";
  readonly nonce: number;
  /** The list that the sender's cluster is moving to, if a change is under way. */
  readonly goal?: readonly Member[];
}

export interface VoteRequest {
  readonly kind: "voteRequest";
  /** In a pre-vote, the term that the sender would stand in. */
  readonly term: number;
  readonly preVote: boolean;
  /** The leader asked for this election, so being in touch with it is no reason to refuse. */
  readonly handedOver: boolean;
  /** The folder that holds the receiver's seat, by the candidate's membership. No other may grant the vote. */
  readonly folder: FolderId;
  readonly lastIndex: number;
  readonly lastTerm: number;
}

export interface VoteReply {
  readonly kind: "voteReply";
  /** The request's term if granted, else the voter's. */
  readonly term: number;
  readonly preVote: boolean;
  readonly granted: boolean;
}

export interface Append {
  readonly kind: "append";
  readonly term: number;
  /** Names the leader's present record of this follower. Replies to an earlier record are void. */
  readonly link: number;
  /** A reply that echoes a round shows that the follower still followed after that round began. */
  readonly round: number;
  readonly prevIndex: number;
  readonly prevTerm: number;
  readonly commitIndex: number;
  /** At cluster version 1: the run of the follower that may take the unnamed folder id. Otherwise 0. */
  readonly admittedRun: number;
  /** Entries are acknowledged once synced in any case. This asks for a reply that does not wait for the disk. */
  readonly wantsReply: boolean;
  readonly serving: boolean;
  readonly recovering: boolean;
  readonly entries: readonly Entry[];
}

export interface Mismatch {
  readonly prevIndex: number;
  /** The follower's last entry that could still match. */
  readonly hintIndex: number;
  readonly hintTerm: number;
}

export interface AppendReply {
  readonly kind: "appendReply";
  readonly term: number;
  readonly link: number;
  readonly round: number;
  /** Names this run of the follower. Between two runs its log may have been lost. */
  readonly run: number;
  readonly receivedIndex: number;
  readonly syncedIndex: number;
  readonly folder: FolderId;
  /** The newest cluster version that it speaks. */
  readonly newestVersion: number;
  /** A release that speaks only version 1 cannot empty its state, so it asks for a snapshot on changing history. */
  readonly needsSnapshot?: boolean;
  /** It is shutting down, and will not take over. */
  readonly retired: boolean;
  readonly mismatch?: Mismatch;
}

export interface Forward {
  readonly kind: "forward";
  readonly requests: number;
  readonly payloads: readonly Buffer[];
}

/** The id of a `Confirm` with which a server asks whether another history has a quorum. Other ids count from 1. */
export const STRANGERS_QUESTION = 0;

export interface Confirm {
  readonly kind: "confirm";
  readonly run: number;
  readonly id: number;
  readonly note: Buffer;
}

export interface ConfirmReply {
  readonly kind: "confirmReply";
  readonly run: number;
  readonly id: number;
  readonly index: number;
  readonly answer: Buffer;
}

export interface StandNow {
  readonly kind: "standNow";
  readonly term: number;
}

export interface LeadershipRequest {
  readonly kind: "leadershipRequest";
  readonly term: number;
}

/** Asks the leader to raise the cluster version without the usual wait. */
export interface RaiseVersion {
  readonly kind: "raiseVersion";
}

export interface SnapshotChunk {
  readonly kind: "snapshotChunk";
  readonly term: number;
  readonly transfer: number;
  readonly index: number;
  readonly totalBytes: number;
  readonly offset: number;
  /** Empty to ask how far the receiver has got. */
  readonly data: Buffer;
}

export const TransferState = { Receiving: 0, Done: 1, Failed: 2 } as const;
export type TransferState = (typeof TransferState)[keyof typeof TransferState];

export interface SnapshotReply {
  readonly kind: "snapshotReply";
  readonly transfer: number;
  /** How many bytes the receiver has. */
  readonly offset: number;
  readonly state: TransferState;
}

/** The messages whose handling needs the disk, the application or a policy, so that the driver deals with them. */
export type DriverMessage = Forward | Confirm | ConfirmReply | SnapshotChunk | SnapshotReply;

export type Message =
  | Hello
  | Identify
  | Identity
  | VoteRequest
  | VoteReply
  | Append
  | AppendReply
  | StandNow
  | LeadershipRequest
  | RaiseVersion
  | DriverMessage;
