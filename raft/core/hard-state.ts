import type { Member, ServerId } from "../types.js";
import { type History, NO_HISTORY, type Sender, Stake } from "./history.js";
import { invariant } from "./invariant.js";
import { type FolderId, UNNAMED_FOLDER } from "./membership.js";
import { NEWEST_VERSION } from "./version.js";

/** What a server must remember besides its entries. */
export interface HardState extends Sender {
  readonly term: number;
  readonly votedFor?: ServerId;
  /** Drawn anew whenever a vote or an acknowledged entry may have been forgotten. The server is then a new voter. */
  readonly folder: FolderId;
  /** The last snapshot that replaced the log. A start that reaches less has lost a file. */
  readonly installedIndex: number;
  /** The config file's list when it last needed no change, or none while an edit waits. A file unlike it is edited. */
  readonly followedMembers: readonly Member[];
}

export function blankHardState(folder: FolderId, followedMembers: readonly Member[]): HardState {
  const blank = { history: NO_HISTORY, stake: Stake.Nothing, version: NEWEST_VERSION };
  return { ...blank, term: 0, folder, installedIndex: 0, followedMembers };
}

/** The only place where the term, the vote and the server's identity change. */
export class Durable {
  #current: HardState;
  #writing: HardState | undefined;
  #synced: HardState;

  constructor(stored: HardState) {
    this.#current = this.#synced = stored;
  }

  get current(): HardState {
    return this.#current;
  }

  get synced(): HardState {
    return this.#synced;
  }

  get isUnwritten(): boolean {
    return this.#current !== (this.#writing ?? this.#synced);
  }

  /** False from leaving one history until the disk names the next. */
  get historyIsSynced(): boolean {
    return this.#synced.history === this.#current.history;
  }

  /** A vote that a crash could erase might be given a second time, to another candidate. */
  hasSyncedVote(term: number, candidate: ServerId): boolean {
    return this.historyIsSynced && this.#synced.term === term && this.#synced.votedFor === candidate;
  }

  enterTerm(term: number): void {
    invariant(term > this.#current.term, "terms only rise");
    this.#change({ term, votedFor: undefined });
  }

  vote(candidate: ServerId): void {
    const { votedFor } = this.#current;
    invariant(votedFor === undefined || votedFor === candidate, "a server votes once in a term");
    if (votedFor === undefined) this.#change({ votedFor: candidate });
  }

  raiseStake(stake: Stake): void {
    if (stake > this.#current.stake) this.#change({ stake });
  }

  /** As founder or survivor. The log comes along, so terms go on rising. */
  beginHistory(history: History, folder: FolderId, followedMembers: readonly Member[]): void {
    const stake = this.#current.stake === Stake.Nothing ? Stake.Nothing : Stake.Inherited;
    this.#change({ history, stake, version: NEWEST_VERSION, folder, followedMembers });
  }

  /** This server may have been in that history before and has dropped its log since, so it takes a new folder id. */
  joinHistory({ history, stake, version }: Sender, folder: FolderId, followedMembers: readonly Member[]): void {
    invariant(folder !== this.#current.folder && folder !== UNNAMED_FOLDER, "a dropped log makes a new voter");
    this.#current = { ...blankHardState(folder, followedMembers), history, stake, version };
  }

  /** At cluster version 1, where every voter's folder is unnamed: the leader has made sure that the old one is out. */
  takeUnnamedFolder(leaderId: ServerId): void {
    invariant(this.#current.version === 1, "only cluster version 1 reuses a folder id");
    this.#change({ folder: UNNAMED_FOLDER, votedFor: this.#current.votedFor ?? leaderId });
  }

  setVersion(version: number): void {
    if (version !== this.#current.version) this.#change({ version });
  }

  setInstalledIndex(installedIndex: number): void {
    this.#change({ installedIndex });
  }

  setFollowedMembers(followedMembers: readonly Member[]): void {
    this.#change({ followedMembers });
  }

  /** Returns the state to store, if the disk lacks it. */
  beginWrite(): HardState | undefined {
    this.#writing = this.#current;
    return this.#current === this.#synced ? undefined : this.#current;
  }

  endWrite(): void {
    invariant(this.#writing !== undefined, "only a write that was begun can end");
    this.#synced = this.#writing;
    this.#writing = undefined;
  }

  #change(change: Partial<HardState>): void {
    this.#current = { ...this.#current, ...change };
  }
}
