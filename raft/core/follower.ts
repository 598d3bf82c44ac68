import type { ServerId } from "../types.js";
import { invariant } from "./invariant.js";
import { type FolderId, UNNAMED_FOLDER } from "./membership.js";
import type { Append, AppendReply, Mismatch } from "./messages.js";
import type { Node } from "./node.js";
import { NEWEST_VERSION } from "./version.js";

/** Following one leader for one term. */
export class Follower {
  readonly leaderId: ServerId;
  leaderCommitIndex = 0;
  leaderIsRecovering = false;
  readonly #node: Node;
  /** Up to here the log is known to be the leader's. What lies beyond may be a deposed leader's. */
  #receivedIndex = 0;
  #acknowledgedIndex = 0;
  #link = 0;
  #round = 0;
  #replyIsDue = false;
  #toldFolder: FolderId | undefined;
  #mismatch: Mismatch | undefined;

  constructor(node: Node, leaderId: ServerId) {
    this.#node = node;
    this.leaderId = leaderId;
  }

  onAppend(append: Append): void {
    const node = this.#node;
    const { log } = node;
    const { outline } = log;
    this.#link = Math.max(this.#link, append.link);
    this.#round = Math.max(this.#round, append.round);
    this.#replyIsDue ||= append.wantsReply;
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex, append.commitIndex);
    this.leaderIsRecovering = append.recovering;
    node.leaderServes = append.serving;
    if (append.serving) node.noteServing();
    if (append.admittedRun === node.run && !append.recovering) this.#onAdmitted();

    const { prevIndex, prevTerm } = append;
    if (prevIndex > log.commitIndex && outline.termAt(prevIndex) !== prevTerm) {
      const hintIndex = Math.max(outline.lastAtOrBelow(prevIndex - 1, prevTerm), log.commitIndex);
      this.#mismatch = { prevIndex, hintIndex, hintTerm: outline.termAt(hintIndex) ?? 0 };
      this.#replyIsDue = true;
      return;
    }
    for (const entry of append.entries) {
      const heldTerm = outline.termAt(entry.index);
      // A repeated or late append must not cut off what has been acknowledged since.
      if (entry.index < outline.baseIndex || heldTerm === entry.term) continue;
      invariant(entry.index > this.#receivedIndex, "a leader never takes back an entry");
      invariant(entry.term <= node.hard.term, "an entry is never stored before its term");
      if (heldTerm !== undefined) log.truncateFrom(entry.index);
      log.append(entry);
    }
    this.#receivedIndex = Math.max(this.#receivedIndex, prevIndex + append.entries.length);
    // Entries past the received index may be a deposed leader's, and this leader's commit says nothing of them.
    log.commitTo(Math.min(this.leaderCommitIndex, this.#receivedIndex));
  }

  flush(): void {
    const node = this.#node;
    const receivedIndex = Math.max(this.#receivedIndex, node.log.commitIndex);
    const syncedIndex = Math.min(receivedIndex, node.log.syncedIndex);
    this.#replyIsDue ||= (this.#toldFolder ?? folderToTell(node)) !== folderToTell(node);
    if (!this.#replyIsDue && syncedIndex <= this.#acknowledgedIndex) return;
    const progress = { link: this.#link, round: this.#round, receivedIndex, syncedIndex, mismatch: this.#mismatch };
    // A plain acknowledgement can share an envelope with forwarded proposals. An answer must not queue behind them.
    node.out.send(this.leaderId, appendReply(node, progress), this.#replyIsDue ? "control" : "bulk");
    this.#acknowledgedIndex = syncedIndex;
    this.#toldFolder = folderToTell(node);
    this.#replyIsDue = false;
    this.#mismatch = undefined;
  }

  #onAdmitted(): void {
    const { hard, durable } = this.#node;
    if (hard.folder === UNNAMED_FOLDER || hard.version !== 1) return;
    durable.takeUnnamedFolder(this.leaderId);
  }
}

type ReplyProgress = Pick<AppendReply, "link" | "round" | "receivedIndex" | "syncedIndex" | "mismatch">;

/** An admission counts once it is synced. A crash would otherwise undo it after the leader had made this server a voter. */
function folderToTell({ hard, durable }: Node): FolderId {
  return durable.historyIsSynced ? durable.synced.folder : hard.folder;
}

function appendReply(node: Node, progress: ReplyProgress): AppendReply {
  const { hard, run, retired } = node;
  const { link, round, receivedIndex, syncedIndex, mismatch } = progress;
  const { term } = hard;
  const folder = folderToTell(node);
  const newestVersion = NEWEST_VERSION;
  return {
    kind: "appendReply",
    term,
    link,
    round,
    run,
    receivedIndex,
    syncedIndex,
    folder,
    newestVersion,
    retired,
    mismatch,
  };
}

/** A reply that acknowledges nothing, and tells a deposed leader the term. */
export function refusal(node: Node): AppendReply {
  return appendReply(node, { link: 0, round: 0, receivedIndex: 0, syncedIndex: 0 });
}
