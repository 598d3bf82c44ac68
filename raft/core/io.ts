/** What goes into the core and what comes out of it. */
import type { SnapshotHeader } from "../codec/stored.js";
import type { Lane, LogWrite } from "../ports.js";
import type { Entry, Member, ServerId } from "../types.js";
import type { Sender } from "./history.js";
import type { DriverMessage, Message } from "./messages.js";

export interface Received {
  readonly kind: "message";
  readonly from: ServerId;
  readonly sender: Sender;
  readonly message: Message;
  /** The sender says that it listens where this server's file has it. */
  readonly claimsListedAddress: boolean;
}

export type Input =
  | Received
  /** Messages to the peer now flow, and earlier ones may have been lost. */
  | { kind: "connected"; peer: ServerId }
  | { kind: "disconnected"; peer: ServerId }
  | { kind: "sendFailed"; peer: ServerId }
  | { kind: "send"; to: ServerId; lane: Lane; message: DriverMessage }
  /** A leader's heartbeat interval has passed. */
  | { kind: "tick" }
  /** The leader has been silent for so long that others may be voted for. */
  | { kind: "leaderSilent" }
  /** No leader is heard. `may` is how far the driver lets this server go to get one. */
  | { kind: "electionTimeout"; may: "wait" | "stand" | "found" }
  /** Makes one entry, if this server is a leader that takes proposals. */
  | { kind: "propose"; payload: Buffer; requests: number }
  /** ReadIndex. `Output.reads` has the answer, unless leadership is lost first. */
  | { kind: "read"; id: number }
  /** The write of the last `Output.write` is synced. */
  | { kind: "persisted" }
  | { kind: "applied"; index: number }
  | { kind: "trimmed"; index: number }
  | { kind: "snapshotInstalled"; header: SnapshotHeader }
  /** With no entries if the log was trimmed meanwhile. */
  | { kind: "backlogRead"; request: BacklogRequest; entries: readonly Entry[] }
  | { kind: "configured"; members: readonly Member[] }
  | { kind: "target"; members: readonly Member[] | undefined }
  | { kind: "requestLeadership" }
  | { kind: "yieldLeadership"; to?: ServerId }
  /** This server is shutting down, and stands no more. */
  | { kind: "retire" }
  | { kind: "raiseVersion" }
  /** Asks every peer where it stands. With `afresh`, earlier answers no longer count against a force recovery. */
  | { kind: "rollCall"; afresh: boolean }
  | { kind: "recover" };

/** One envelope for one peer. */
export interface Parcel {
  readonly to: ServerId;
  readonly lane: Lane;
  readonly messages: Message[];
  /** In place of this server's own description. */
  readonly sender?: Sender;
  /** It may go only to the process at the address that this server dials. */
  readonly dialledOnly?: boolean;
}

export interface DiskWork {
  readonly write: LogWrite;
  /** This server has left a history: the snapshots and the application's state must go before the write. */
  readonly dropsState: boolean;
  /** What goes has data in it, so a copy must be kept first. */
  readonly keepsCopy: boolean;
}

/** Entries that a follower needs and that are only on disk. */
export interface BacklogRequest {
  readonly peer: ServerId;
  readonly term: number;
  readonly link: number;
  readonly firstIndex: number;
}

/** What the driver's election timer goes by. */
export type ElectionEvent =
  | "leaderHeard"
  /** The stream to the leader broke. */
  | "leaderLost"
  | "steppedDown"
  /** A vote is synced and on its way, for another server or for this one. */
  | "voted"
  | "preVoted"
  /** A candidate with a shorter log has no leader either. */
  | "refusedShorterLog"
  | "greeted";

export interface Notice {
  readonly level: "info" | "warn";
  readonly text: string;
  /** Set for a state that lasts, which the driver repeats only now and again. */
  readonly topic?: string;
}

export interface Output {
  readonly sender: Sender;
  readonly parcels: readonly Parcel[];
  readonly write: DiskWork | undefined;
  /** Entries up to here may be applied. */
  readonly applicableIndex: number;
  /** The confirmed reads, each with the index that must be applied before it is answered. */
  readonly reads: readonly { readonly id: number; readonly index: number }[];
  readonly backlog: readonly BacklogRequest[];
  readonly events: readonly ElectionEvent[];
  readonly notices: readonly Notice[];
}
