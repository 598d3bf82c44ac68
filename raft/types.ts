/** The vocabulary that Raft shares with the application on top of it. */

export type ServerId = number;

export interface Member {
  readonly id: ServerId;
  readonly host: string;
  readonly port: number;
  /** False for a learner, which receives the log but neither votes nor leads. */
  readonly voter: boolean;
  /** Higher is preferred as leader; 0 leads only to pass on a log that no other has. */
  readonly priority: number;
  /** Where clients reach this member, as `host:port`, if it was given. Raft only carries it. */
  readonly clientAddress?: string;
}

/** A server's own file may give its host as 0.0.0.0 or `::`. That says where it listens, and nobody can dial it. */
export function isWildcard(host: string): boolean {
  return /^(0\.0\.0\.0|\[?0*:[0:]+\]?)$/.test(host);
}

export const EntryKind = {
  /** The proposals of one turn, end to end. Each must say where it ends. */
  Proposals: 1,
  /** The first entry of a leader's term. */
  TermStart: 2,
  Membership: 3,
  /** The first entry of a new cluster, with its identity and members. */
  Founding: 4,
  /** The first entry after a force recovery, with the new epoch and members. */
  Recovery: 5,
} as const;
export type EntryKind = (typeof EntryKind)[keyof typeof EntryKind];

export interface Entry {
  readonly index: number;
  readonly term: number;
  readonly kind: EntryKind;
  /** The leader's wall clock when it made the entry. */
  readonly timeMs: number;
  /** How many requests the entry holds, at least 1. Snapshot and trimming distances count these. */
  readonly requests: number;
  readonly payload: Buffer;
}

/** The state at exactly one index, read piece by piece while entries go on being applied. */
export interface StateCapture {
  /**
   * A few milliseconds of work at most. Each chunk is handed back whole to `StateRestore.push`. It may be put in `room`,
   * which spares a caller that keeps no chunk from making garbage the size of the state.
   */
  next(room?: Buffer): Buffer | undefined;
  /** Called once, whether or not the capture was read to its end. */
  release(): void;
}

/** Builds a state aside. Nothing is visible before `finish`, so an abandoned restore needs no undoing. */
export interface StateRestore {
  push(chunk: Buffer): void;
  finish(index: number): void;
}

export interface Application {
  /**
   * Called for every committed entry, in order. `members` comes with the kinds that change them.
   *
   * Returns false to leave the entry unfinished. The same call is then made once a turn, until it returns true or a
   * restore finishes, which abandons the work. Meanwhile the entry does not count as applied, and no capture begins.
   */
  apply(entry: Entry, members: readonly Member[] | undefined): boolean;
  /** One capture exists at a time, and it is released before a restore finishes. */
  capture(): StateCapture;
  restore(): StateRestore;
  /** Goes back to the empty state, because this server leaves its history. No capture exists meanwhile. */
  reset(): void;
  /** Answers the note of a `confirm`. Called only on a leader that has applied an entry of its own term. */
  answerNote(from: ServerId, note: Buffer): Buffer;
  /** `role`, `term`, `leaderId`, `serving`, `members` or `clusterVersion` has changed. */
  onStatusChange(): void;
  /** There is a new leader, or a new stream to it: proposals that have not been applied may be lost. */
  onLeaderReachable(): void;
  /** Raft has stopped for good, as after a failed disk write. The message names the cause and the way out. */
  onFatal(error: Error): void;
}

export type Role = "leader" | "follower" | "candidate" | "learner";

export interface PeerStatus {
  readonly id: ServerId;
  readonly matchIndex: number;
  /** Committed entries that the peer is not known to hold. */
  readonly lagEntries: number;
  readonly responding: boolean;
  /** Responding, within `staleLogGap`, and counting towards quorums. */
  readonly synced: boolean;
}

export interface RaftStatus {
  readonly id: ServerId;
  readonly role: Role;
  readonly term: number;
  readonly leaderId: ServerId | undefined;
  /** Caught up, a member that counts, in touch with a leader that has a quorum, and no recovery is under way. */
  readonly serving: boolean;
  /** True on the survivor, and on those that have joined it, until a majority of the new members has joined. */
  readonly recovering: boolean;
  /** Whether this follower has caught up with a recovering leader, and so may report its role. */
  readonly joinedRecovery: boolean;
  readonly members: readonly Member[];
  /** The cluster version in use, by the committed entries. */
  readonly clusterVersion: number;
  /** The newest cluster version that this build speaks. */
  readonly newestVersion: number;
  /** A write to this server's log has been out for so long that the server does not serve. */
  readonly diskHangs: boolean;
  /** Known on the leader only. */
  readonly peers: readonly PeerStatus[];
  readonly firstIndex: number;
  readonly firstTerm: number;
  readonly lastIndex: number;
  readonly lastTerm: number;
  readonly commitIndex: number;
  readonly leaderCommitIndex: number;
  readonly appliedIndex: number;
  readonly snapshotIndex: number;
  readonly snapshotBytes: number;
  /** Why the last attempt at a snapshot failed, until another is requested or succeeds. */
  readonly snapshotFailure?: string;
  readonly cachedEntries: number;
  readonly cachedBytes: number;
}

/** The least that an automatic snapshot distance comes to, in requests. */
export const AUTOMATIC_SNAPSHOT_DISTANCE = 100_000;

export interface RaftSettings {
  readonly heartbeatIntervalMs: number;
  readonly electionTimeoutMinMs: number;
  readonly electionTimeoutMaxMs: number;
  /** A leader out of touch with its quorum for this long resigns. 0 means the upper election timeout. */
  readonly leadershipExpiryMs: number;
  /** Leaves the first election to others. */
  readonly startAsFollower: boolean;
  /** Requests between snapshots. Unset, the distance grows with the size of the last snapshot. */
  readonly snapshotDistance: number | undefined;
  readonly snapshotsToKeep: number;
  readonly snapshotOnExit: boolean;
  /** Requests kept in the log behind a snapshot. */
  readonly reservedLogItems: number;
  /** The most requests that one trimming step removes. */
  readonly trimStepItems: number;
  readonly staleLogGap: number;
  readonly freshLogGap: number;
  /** The most that one entry or append message holds, unless a single proposal is larger. */
  readonly maxAppendBytes: number;
  /** Whether edits of the configured member list change the membership. Edited addresses are followed either way. */
  readonly followConfiguredMembers: boolean;
  /** How long all members must have spoken a newer cluster version, under one leader, before it is taken up. */
  readonly versionDelayMs: number;
}

/** Names a line of logs. A founding or a force recovery begins a new one. */
export interface HistoryId {
  readonly cluster: number;
  readonly epoch: number;
  readonly branch: number;
}

/** The entries that this server has applied and still holds on disk, for making a copy of them elsewhere. */
export interface CommittedLog {
  /** Undefined until the log and the snapshots on disk are those of a history that has formed. */
  readonly history: HistoryId | undefined;
  /** The log holds none if this is above `lastIndex`. */
  readonly firstIndex: number;
  readonly lastIndex: number;
  /** From `first` on, about a megabyte at most. Empty if the log does not hold it, or has been replaced meanwhile. */
  read(first: number, last?: number): Promise<Entry[]>;
  /** Keeps the entries after `index` from being trimmed, but for the oldest of them once they exceed `maxBytes`. */
  hold(index: number, maxBytes: number): void;
}

/** One server's Raft. No method calls back into the application before it has returned. */
export interface Raft {
  readonly committed: CommittedLog;
  /** Cheap enough for a timer, too dear for every request. */
  status(): RaftStatus;
  /**
   * Hands one or more bytes to the leader. They may be lost, repeated or reordered, so the application numbers
   * them and sends them again after `onLeaderReachable` or a long silence.
   */
  propose(payload: Buffer, requests: number): void;
  /** Enters this server's log in its present term as leader, or is dropped: never forwarded. */
  proposeAsLeader(payload: Buffer): void;
  /**
   * ReadIndex with a note. The leader answers the note and then has a quorum confirm that it still leads; `done` runs
   * once this server has applied all that was committed before the call. Raft asks again until that happens, with
   * an empty note if this server has since joined another cluster or a force recovery.
   *
   * `answered` runs once, before `done`, as soon as the quorum has confirmed the answer. It waits for no applying, so it
   * says nothing of how current this server's state is. Several calls may be under way at once.
   */
  confirm(note: Buffer, done: (answer: Buffer) => void, answered?: (answer: Buffer) => void): void;
  /** The member list of the config file, after each reload. */
  setConfiguredMembers(members: readonly Member[]): void;
  /** Whenever this server leads, it moves the membership towards `members`, one safe step at a time. */
  setTargetMembers(members: readonly Member[] | undefined): void;
  /** Returns the index that the snapshot will at least cover, or undefined if none can be taken. */
  requestSnapshot(): number | undefined;
  /** Returns false if there is no leader to ask. */
  requestLeadership(): boolean;
  /** To the given server, or else the best placed one. Only a leader acts on it. */
  yieldLeadership(to?: ServerId): void;
  /** Rebuilds the cluster from this server's data with the configured members. Rejects with the reason to refuse. */
  forceRecovery(): Promise<void>;
  /** Raises the cluster version to the newest at once. Rejects with the reason if that does not happen. */
  raiseVersion(): Promise<void>;
  /** Resolves once another server leads, or none could within an election timeout. This one then stands no more. */
  handOver(): Promise<void>;
  /** Closes the transport and the log. `snapshot: false` leaves out the exit snapshot. It may be called again. */
  stop(options?: { readonly snapshot?: boolean }): Promise<void>;
}
