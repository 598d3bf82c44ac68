import type { Member } from "../types.js";
import type { LogOutline } from "./log-outline.js";
import { type FolderId, OTHER_FOLDER, UNNAMED_FOLDER } from "./membership.js";
import type { AppendReply } from "./messages.js";

/** What a leader knows of one run of one follower. A restart or a removal starts a new record. */
export class Progress {
  readonly link: number;
  member: Member;
  /** `probe` looks for the point where the logs agree, and sends no entries until it is found. */
  mode: "stream" | "probe" | "snapshot" = "stream";
  nextIndex: number;
  /** Synced by the follower. */
  matchIndex = 0;
  receivedIndex = 0;
  /** Where the present stream began. */
  streamBaseIndex: number;
  probeIsDue = true;
  isReading = false;
  sentRound = 0;
  sentCommitIndex = 0;

  /** 0 until the first reply. */
  run = 0;
  folder: FolderId | undefined;
  newestVersion = 0;
  /** The leader's last index when it first heard from this run. */
  firstHeardIndex = Infinity;
  round = 0;
  retired = false;
  /** Ticks since its last reply. */
  silentTicks = Infinity;
  /** A commit index that it has yet to sync, and the ticks since that was the leader's. */
  awaitedIndex = 0;
  stalledTicks = 0;
  /** False from a broken stream until the next reply. */
  reachable = false;
  /** A removed member is served for this many more ticks, so that it learns of its removal. */
  ticksLeft = Infinity;

  constructor(member: Member, link: number, nextIndex: number) {
    this.member = member;
    this.link = link;
    this.nextIndex = nextIndex;
    this.streamBaseIndex = nextIndex - 1;
  }

  tick(commitIndex: number): void {
    this.silentTicks++;
    this.ticksLeft--;
    if (this.matchIndex >= this.awaitedIndex) this.awaitedIndex = commitIndex;
    if (this.matchIndex < this.awaitedIndex) this.stalledTicks++;
    // The probe travels behind the entries, so it shows whether they were lost or are only slow.
    this.probeIsDue ||= this.mode === "probe" || (this.mode === "stream" && this.receivedIndex < this.nextIndex - 1);
  }

  probeFrom(nextIndex: number): void {
    this.mode = "probe";
    this.nextIndex = Math.max(nextIndex, this.receivedIndex + 1);
    this.probeIsDue = true;
  }

  onReply(reply: AppendReply, log: LogOutline): void {
    if (this.run === 0) {
      this.firstHeardIndex = log.lastIndex;
      // It may only just have joined this history, and have ignored what was sent before.
      this.probeIsDue ||= reply.receivedIndex < this.nextIndex - 1;
    }
    this.run = reply.run;
    // Replies may come in any order. Within one run a folder only ever reveals its id, or is admitted to the unnamed one.
    if ((this.folder ?? OTHER_FOLDER) === OTHER_FOLDER || reply.folder === UNNAMED_FOLDER) this.folder = reply.folder;
    this.newestVersion = reply.newestVersion;
    this.silentTicks = 0;
    this.reachable = true;
    this.retired = reply.retired;
    this.round = Math.max(this.round, reply.round);
    if (reply.syncedIndex >= this.awaitedIndex) this.stalledTicks = 0;
    this.matchIndex = Math.max(this.matchIndex, reply.syncedIndex);
    this.receivedIndex = Math.max(this.receivedIndex, reply.receivedIndex);

    const { mismatch } = reply;
    if (reply.needsSnapshot && this.receivedIndex === 0) {
      this.mode = "snapshot";
    } else if (this.mode === "snapshot") {
      if (this.receivedIndex >= log.baseIndex) this.#stream();
    } else if (mismatch && mismatch.prevIndex > this.receivedIndex) {
      const isCurrent = this.mode === "stream" || mismatch.prevIndex === this.nextIndex - 1;
      if (isCurrent) this.probeFrom(log.lastAtOrBelow(mismatch.hintIndex, mismatch.hintTerm) + 1);
    } else if (this.mode === "probe" && this.receivedIndex >= this.nextIndex - 1) {
      this.#stream();
    }
    this.nextIndex = Math.max(this.nextIndex, this.receivedIndex + 1);
  }

  #stream(): void {
    this.mode = "stream";
    this.streamBaseIndex = this.receivedIndex;
    this.nextIndex = this.receivedIndex + 1;
  }
}
