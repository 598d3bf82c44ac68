import type { ServerId } from "../types.js";
import { RecoveryPart } from "./hard-state.js";
import type { Append, AppendReply, Mismatch, Sender } from "./messages.js";
import { ProposalQueue } from "./proposal-queue.js";
import type { Replica } from "./replica.js";

/** Entries that arrive committed wait for this long, or until there is this much of them, to share a sync. */
const DEFERRAL_MS = 25;
const MAX_DEFERRED_BYTES = 64 * 1024;

/** Following one leader for one term. */
export class Follower {
  readonly leaderId: ServerId;
  readonly proposals = new ProposalQueue();
  leaderCommitIndex = 0;
  leaderServes = false;
  /** When a write that has been put off must begin. */
  writeDueMs = Infinity;
  readonly #replica: Replica;
  /** Up to here the log is known to be the leader's. What lies beyond may be a deposed leader's. */
  #receivedIndex = 0;
  #acknowledgedIndex = 0;
  #link = 0;
  #round = 0;
  #replyDue = false;
  #mismatch: Mismatch | undefined;

  constructor(replica: Replica, leaderId: ServerId) {
    this.#replica = replica;
    this.leaderId = leaderId;
  }

  get hasMoreToForward(): boolean {
    return !this.proposals.isEmpty && !this.#owesAcknowledgement;
  }

  get defersWrite(): boolean {
    return this.writeDueMs !== Infinity;
  }

  onAppend(sender: Sender, append: Append): void {
    const { ledger, log, needsSnapshot } = this.#replica;
    this.#link = Math.max(this.#link, append.link);
    this.#round = Math.max(this.#round, append.round);
    this.#replyDue ||= append.wantsReply || needsSnapshot;
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex, append.commitIndex);
    this.leaderServes = append.serving;
    this.#learnFrom(sender, append);
    if (needsSnapshot) return;

    const { prevIndex, prevTerm } = append;
    if (prevIndex > ledger.commitIndex && log.termAt(prevIndex) !== prevTerm) {
      const hintIndex = Math.max(log.lastAtOrBelow(prevIndex - 1, prevTerm), ledger.commitIndex);
      this.#mismatch = { prevIndex, hintIndex, hintTerm: log.termAt(hintIndex) ?? 0 };
      this.#replyDue = true;
      return;
    }
    for (const entry of append.entries) {
      // A repeated or late append must not cut off what has been acknowledged since.
      if (entry.index <= ledger.commitIndex || log.termAt(entry.index) === entry.term) continue;
      if (entry.index <= log.lastIndex) ledger.truncateFrom(entry.index);
      ledger.append(entry);
    }
    this.#receivedIndex = Math.max(this.#receivedIndex, prevIndex + append.entries.length);
    ledger.commitTo(Math.min(this.leaderCommitIndex, this.#receivedIndex));
  }

  flush(): void {
    const replica = this.#replica;
    const { ledger, hard } = replica;
    this.#planWrite();
    const receivedIndex = Math.max(this.#receivedIndex, ledger.commitIndex);
    const syncedIndex = Math.min(receivedIndex, ledger.syncedIndex);
    const replies = this.#replyDue || syncedIndex > this.#acknowledgedIndex;
    // The leader gathers proposals until it has an acknowledgement, so they may as well share its message.
    if (replies || !this.#owesAcknowledgement) this.#forward();
    if (!replies) return;
    replica.send(this.leaderId, {
      kind: "appendReply",
      term: hard.term,
      link: this.#link,
      round: this.#round,
      boot: replica.boot,
      receivedIndex,
      syncedIndex,
      amnesic: hard.amnesic || ledger.syncedHard.amnesic,
      needsSnapshot: replica.needsSnapshot,
      retired: replica.retired,
      mismatch: this.#mismatch,
    });
    this.#acknowledgedIndex = syncedIndex;
    this.#replyDue = false;
    this.#mismatch = undefined;
  }

  get #owesAcknowledgement(): boolean {
    const { syncedIndex, commitIndex } = this.#replica.ledger;
    return this.#receivedIndex > Math.max(syncedIndex, commitIndex);
  }

  #planWrite(): void {
    const { ledger, log, nowMs } = this.#replica;
    const canWait =
      ledger.lacksOnlyCommitted &&
      !ledger.isWriting &&
      nowMs < this.writeDueMs &&
      log.bytesBetween(ledger.syncedIndex, log.lastIndex) <= MAX_DEFERRED_BYTES;
    this.writeDueMs = canWait ? Math.min(this.writeDueMs, nowMs + DEFERRAL_MS) : Infinity;
  }

  #forward(): void {
    const replica = this.#replica;
    // One batch a turn keeps the envelope within the size of a message.
    const batch = this.proposals.take(replica.settings.maxAppendBytes);
    // Until its snapshot lands, the application proposes from the state of a lineage that this server has left.
    if (batch && !replica.needsSnapshot) replica.send(this.leaderId, { kind: "forward", ...batch });
  }

  #learnFrom(sender: Sender, append: Append): void {
    const { ledger, hard, boot, logger } = this.#replica;
    if (sender.standing > hard.standing) ledger.update({ standing: sender.standing });
    if (hard.recovery === RecoveryPart.Joiner && !append.recovering) ledger.update({ recovery: RecoveryPart.None });
    if (hard.amnesic && append.vouchedBoot === boot) {
      // Whatever vote it has forgotten in this term, it gives no other.
      ledger.update({ amnesic: false, votedFor: hard.votedFor ?? this.leaderId });
      // It may also have forgotten that it joined a recovery.
      if (append.recovering) ledger.update({ recovery: RecoveryPart.Joiner });
      ledger.afterSync(() => (this.#replyDue = true));
      logger.info(`Caught up by server ${this.leaderId}; this server now counts towards quorums`);
    }
  }
}

/** A reply that acknowledges nothing, and tells a deposed leader the term. */
export function refusal({ hard, boot, needsSnapshot, retired }: Replica): AppendReply {
  const { term, amnesic } = hard;
  return {
    kind: "appendReply",
    term,
    link: 0,
    round: 0,
    boot,
    receivedIndex: 0,
    syncedIndex: 0,
    amnesic,
    needsSnapshot,
    retired,
  };
}
