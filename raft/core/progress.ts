import type { Lane } from "../ports.js";
import type { Member } from "../types.js";
import type { LogOutline } from "./log-outline.js";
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
  lane: Lane = "control";
  probeDue = false;
  isReading = false;
  advancedAtMs = 0;

  boot = 0;
  heardAtMs = -Infinity;
  /** False from a broken stream until the next reply. */
  reachable = false;
  round = 0;
  amnesic = false;
  retired = false;
  /** What must be reached before an amnesic follower may count again. */
  probation: { readonly index: number; readonly round: number; readonly sinceMs: number } | undefined;
  vouched = false;

  sentRound = 0;
  sentCommitIndex = 0;
  /** The follower's own clients wait for this index, so it hears of commits up to here without delay. */
  awaitedIndex = 0;
  hasQueuedProposals = false;
  /** The last commit did not need it. */
  isSpare = false;
  /** When all that is being held back from it must go out. */
  noticeDueMs = Infinity;
  /** A removed member is served until then, so that it learns of its removal. */
  departsAtMs = Infinity;

  constructor(member: Member, link: number, nextIndex: number) {
    this.member = member;
    this.link = link;
    this.nextIndex = nextIndex;
    this.streamBaseIndex = nextIndex - 1;
  }

  /** The last entry that need not be sent again. */
  get settledIndex(): number {
    return Math.max(this.receivedIndex, this.streamBaseIndex);
  }

  probeFrom(nextIndex: number): void {
    this.mode = "probe";
    this.nextIndex = Math.max(nextIndex, this.receivedIndex + 1);
    this.probeDue = true;
  }

  /** Messages may have been lost. The next heartbeat finds out which. */
  interrupt(): void {
    if (this.mode === "stream") this.mode = "probe";
  }

  onReply(reply: AppendReply, log: LogOutline, nowMs: number): void {
    this.heardAtMs = nowMs;
    this.reachable = true;
    this.retired = reply.retired;
    this.round = Math.max(this.round, reply.round);
    // Within one run a server only ever stops being amnesic, whatever order its replies come in.
    this.amnesic &&= reply.amnesic;
    this.matchIndex = Math.max(this.matchIndex, reply.syncedIndex);
    if (reply.receivedIndex > this.receivedIndex) {
      this.receivedIndex = reply.receivedIndex;
      this.advancedAtMs = nowMs;
    }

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
