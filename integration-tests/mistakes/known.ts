/** Mistakes that other Raft implementations have made. */
import { type Catcher, type Mistake, replace } from "./mistake.js";
import { KEEPS_ITS_ID } from "./own.js";

const scenario = (test: string, because: string): Catcher => ({
  file: "raft/scenarios/mistakes.test.ts",
  test,
  because,
});
const PRE_VOTE_TEST = "granting a pre-vote changes neither";

export const KNOWN_MISTAKES: readonly Mistake[] = [
  {
    name: "early-vote",
    what: "A vote goes out before its sync",
    replacements: [replace("core/election", " && durable.hasSyncedVote(hard.term, this.#owedTo)", "")],
    catcher: { search: "election-v2" },
  },
  {
    name: "early-ack",
    what: "An acknowledgement goes out before its sync",
    replacements: [replace("core/follower", "Math.min(receivedIndex, node.log.syncedIndex)", "receivedIndex")],
    catcher: { search: "write-v2" },
  },
  {
    name: "early-own-copy",
    what: "The leader's own copy counts before its sync",
    replacements: [replace("core/leader", "quorum(log.syncedIndex,", "quorum(log.lastIndex,")],
    catcher: { search: "write-v2" },
  },
  {
    name: "entries-before-term",
    what: "Entries are durable before their term",
    replacements: [
      replace("core/core", "durable.beginWrite()", "durable.beginWrite(log.lastIndex > log.syncedIndex)"),
      replace(
        "core/hard-state",
        "beginWrite(): HardState | undefined {",
        "beginWrite(waits: boolean) { if (waits) return void (this.#writing = this.#synced);",
      ),
    ],
    catcher: { search: "founding" },
  },
  {
    name: "late-completion",
    what: "A late disk completion counts for entries that have replaced its own",
    replacements: [replace("core/log", "Math.min(this.#writingIndex, index - 1)", "this.#writingIndex")],
    catcher: { search: "failover-v2" },
  },
  {
    name: "needless-truncation",
    what: "A follower truncates without a conflict",
    replacements: [replace("core/follower", "heldTerm === entry.term", "entry.index <= log.commitIndex")],
    catcher: { search: "pipeline-v2" },
  },
  {
    name: "commit-past-match",
    what: "A follower commits past what the append matched",
    replacements: [
      replace("core/follower", "this.leaderCommitIndex, this.#receivedIndex", "this.leaderCommitIndex, log.lastIndex"),
    ],
    catcher: { search: "failover-v2" },
  },
  {
    name: "old-term-commit",
    what: "A leader commits an entry of an earlier term by counting its copies",
    replacements: [replace("core/leader", " || log.outline.termAt(index) !== hard.term", "")],
    catcher: { search: "old-terms-v2" },
  },
  {
    name: "early-read",
    what: "A new leader serves a quorum read before its first commit",
    replacements: [replace("core/leader", "if (this.isReady) this.#reads.push", "this.#reads.push")],
    catcher: { search: "reads-v2" },
  },
  {
    name: "early-change",
    what: "A new leader changes the membership before its first commit",
    replacements: [replace("core/leader", "!this.hasApplied || ", "")],
    catcher: { search: "members-v2" },
  },
  {
    name: "old-heartbeat",
    what: "An earlier heartbeat confirms a ReadIndex",
    replacements: [
      replace("core/leader", "round: this.replication.beginRound()", "round: this.replication.beginRound() - 1"),
    ],
    catcher: { search: "reads-v2" },
  },
  {
    name: "pre-vote-term",
    what: "Granting a pre-vote changes the term",
    replacements: [replace("core/election", "isOpen && !preVote && term >", "isOpen && term >")],
    catcher: scenario(PRE_VOTE_TEST, "A term may rise at any time. It costs a needless election"),
  },
  {
    name: "pre-vote-vote",
    what: "Granting a pre-vote changes the vote",
    replacements: [
      replace("core/election", "if (granted && !preVote) {", "if (granted) node.durable.vote(from); $& "),
      replace("core/hard-state", "if (votedFor === undefined) this", "if (votedFor !== candidate) this"),
    ],
    catcher: { search: "election-v1" },
  },
  {
    name: "pre-vote-contact",
    what: "Granting a pre-vote changes the time of last contact",
    replacements: [replace("driver/election-timer", 'case "preVoted":', "$& return this.#restart();")],
    catcher: scenario(PRE_VOTE_TEST, "It only puts off an election"),
  },
  {
    name: "learner-refuses",
    what: "A learner that has not heard of its promotion refuses to vote",
    replacements: [replace("core/election", "const granted = ", "$& node.isSeatedIn(node.membership) && ")],
    catcher: scenario("a learner that has not heard", "A refused vote can only prevent an election"),
  },
  {
    name: "membership-not-undone",
    what: "A truncated membership entry is not undone",
    replacements: [replace("core/log", "this.memberships.truncateFrom(index);", "if (index === 0) $&")],
    catcher: { search: "members-v2" },
  },
  {
    name: "ack-before-removal",
    what: "An acknowledgement from before a peer's removal counts",
    replacements: [replace("core/replication", "peer?.link !== reply.link ||", "!peer ||")],
    catcher: scenario(
      "from before a peer's removal",
      "Folder ids mask it: the reply is still true of the folder that sent it. ack-and-id plants both",
    ),
  },
  {
    name: "ack-and-id",
    what: "The same, and a wiped folder keeps its id",
    replacements: [replace("core/replication", "peer?.link !== reply.link ||", "!peer ||"), KEEPS_ITS_ID],
    catcher: { search: "lost-disk-v2" },
  },
  {
    name: "ack-before-wipe",
    what: "What a peer acknowledged before it lost its disk still counts",
    replacements: [replace("core/replication", "peer.run === 0 || peer.run === reply.run", "true")],
    catcher: { search: "deposed-v2" },
  },
  {
    name: "snapshot-over-conflict",
    what: "A snapshot is installed over conflicting entries",
    replacements: [replace("core/log", "this.outline.termAt(index) === term", "index <= this.lastIndex")],
    catcher: { search: "snapshots-v2" },
  },
  {
    name: "snapshot-without-members",
    what: "An installed snapshot lacks the membership",
    replacements: [replace("core/log", "this.memberships.rebase(index, membership);", "")],
    catcher: { search: "snapshots-v2" },
  },
  {
    name: "early-trim",
    what: "The log is trimmed before the snapshot is durable",
    replacements: [
      replace("driver/snapshots", "const capture = application.capture();", "$& this.#trimmer.flush(index);"),
    ],
    catcher: { seeds: [1, 200] },
  },
  {
    name: "damage-as-tear",
    what: "A start takes damage in the log for a torn tail",
    replacements: [replace("driver/load", "if (found.damage !== undefined) return found.damage;", "")],
    catcher: { search: "lost-disk-v2" },
  },
  {
    name: "reader-damage-as-tear",
    what: "The log's reader takes damage for a torn tail",
    replacements: [replace("log/leveldb/journal", "if (!isTornTail(file, end, fragments, values))", "if (false)")],
    catcher: {
      file: "raft/log/damage.test.ts",
      test: "is damage anywhere before the last write, among writes of 30 bytes",
      because:
        "It can lose data, but neither the search nor the simulator runs LevelDB. Raft sees it as damage-as-tear",
    },
  },
  {
    name: "no-batching",
    what: "Proposals do not wait for the sync under way",
    replacements: [replace("driver/proposals", "Math.max(log.syncedIndex, log.commitIndex) < log.lastIndex", "false")],
    catcher: scenario("proposals that arrive during a sync", "It costs only speed"),
  },
  {
    name: "heartbeat-waits-for-disk",
    what: "Answers to heartbeats wait for the disk",
    replacements: [replace("core/follower", "if (!this.#replyIsDue && ", "if (node.log.isWriting) return; $&")],
    catcher: scenario("do not wait for the disk", "A late answer costs at most an election"),
  },
  {
    name: "heartbeat-behind-snapshot",
    what: "Heartbeats queue behind a snapshot",
    replacements: [replace("core/replication", 'this.#send(peer, "control",', 'this.#send(peer, "bulk",')],
    catcher: scenario("heartbeats do not wait behind a snapshot", "A late heartbeat costs at most an election"),
  },
];
