import type { Entry } from "../types.js";
import type { Allegiance } from "./lineage.js";

export type Sender = Allegiance;

/** All that one server has for another in one turn. */
export interface Envelope {
  readonly sender: Sender;
  readonly messages: readonly Message[];
}

/** Carries the envelope's `sender` to servers that would otherwise hear nothing. */
export interface Hello {
  readonly kind: "hello";
  readonly wantsReply: boolean;
  readonly amnesic: boolean;
  /** It joined a force recovery, and has not heard of its end. */
  readonly joiner: boolean;
  readonly hasLeader: boolean;
}

export interface VoteRequest {
  readonly kind: "voteRequest";
  /** In a pre-vote, the term that the sender would stand in. */
  readonly term: number;
  readonly preVote: boolean;
  /** The leader asked for this election, so being in touch with it is no reason to refuse. */
  readonly handedOver: boolean;
  /** The cluster is just these two voters, so the candidate holds all that was committed. */
  readonly pair: boolean;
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
  /** The run of the follower that may stop being amnesic, or 0. */
  readonly vouchedBoot: number;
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
  readonly boot: number;
  readonly receivedIndex: number;
  readonly syncedIndex: number;
  readonly amnesic: boolean;
  /** The application holds the state of another lineage, which no entries can mend. */
  readonly needsSnapshot: boolean;
  /** It is shutting down, and will not take over. */
  readonly retired: boolean;
  readonly mismatch?: Mismatch;
}

export interface Proposals {
  readonly requests: number;
  readonly payloads: readonly Buffer[];
  /** Some are from clients that will write again as soon as they are answered. */
  readonly hasRegulars: boolean;
}

export interface Forward extends Proposals {
  readonly kind: "forward";
}

export interface Confirm {
  readonly kind: "confirm";
  readonly boot: number;
  readonly id: number;
  readonly note: Buffer;
}

export interface ConfirmReply {
  readonly kind: "confirmReply";
  readonly boot: number;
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

/** The messages whose handling needs the disk or the application, so that the core passes them on. */
export type DriverMessage = Confirm | ConfirmReply | SnapshotChunk | SnapshotReply;

export type Message =
  Hello | VoteRequest | VoteReply | Append | AppendReply | Forward | StandNow | LeadershipRequest | DriverMessage;
