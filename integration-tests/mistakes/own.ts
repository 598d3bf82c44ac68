/** Mistakes in the rules that Keeper adds to Raft. Each takes away one rule of docs/raft.md. */
import { type Catcher, type Mistake, replace } from "./mistake.js";

const scenario = (test: string, because: string): Catcher => ({
  file: "raft/scenarios/lost-writes.test.ts",
  test,
  because,
});

export const KEEPS_ITS_ID = replace(
  "core/core",
  "joinHistory(sender, node.drawId(),",
  "joinHistory(sender, node.id + 1,",
);

export const OWN_MISTAKES: readonly Mistake[] = [
  {
    name: "wiped-keeps-id",
    what: "A wiped folder keeps its id",
    replacements: [KEEPS_ITS_ID],
    catcher: { search: "lost-disk-v2" },
  },
  {
    name: "copy-keeps-id",
    what: "A copy of another server's folder keeps its id",
    replacements: [replace("driver/load", "loss !== undefined || isForeign ||", "loss !== undefined ||")],
    catcher: { search: "lost-disk-v1" },
  },
  {
    name: "any-folder-votes",
    what: "A folder votes from a seat that is not its own",
    replacements: [replace("core/election", " && request.folder === hard.folder", "")],
    catcher: { search: "lost-disk-v2" },
  },
  {
    name: "any-folder-counts",
    what: "A deposed leader counts a new folder for the old one",
    replacements: [
      replace(
        "core/replication",
        "peer.folder === seatOf(membership, peer.member.id)",
        "seatOf(membership, peer.member.id) !== undefined",
      ),
    ],
    catcher: { search: "deposed-v2" },
  },
  {
    name: "early-admission",
    what: "At version 1, a leader admits a new folder on its own word",
    replacements: [replace("core/replication", "return membership?.version === 1 && isOut", "return true; $&")],
    catcher: { search: "deposed-v1" },
  },
  {
    name: "pair-heals",
    what: "The last server of a pair seats its wiped partner",
    replacements: [
      replace(
        "core/reconfiguration",
        "current.seats.filter((seat) => seat.id !== id)",
        "current.seats.map((seat) => (seat.id === id ? { id, folder: peer.folder } : seat))",
      ),
      replace("core/reconfiguration", "replication.confirmedRound(current)", "Infinity"),
    ],
    catcher: { search: "pair-v2" },
  },
  {
    name: "stale-recovery-wins",
    what: "A server joins a recovery that is older than its own last write",
    replacements: [replace("core/history", " || own.aliveAtMs >= (theirs.origin?.atMs ?? Infinity)", "")],
    catcher: { search: "recovery-v2" },
  },
  {
    name: "recovery-beats-quorum",
    what: "A server that serves with a quorum joins a recovery",
    replacements: [replace("core/history", "return own.serving || own.aliveAtMs", "return own.aliveAtMs")],
    catcher: { search: "recovery-v2" },
  },
  {
    name: "any-later-epoch",
    what: "A used server joins any later epoch, such as an outranked survivor's second try",
    replacements: [replace("core/history", "!descendsFrom(theirs, ours)", "theirs.epoch <= ours.epoch")],
    catcher: { search: "survivors-v2" },
  },
  {
    name: "nothing-set-aside",
    what: "A server keeps no copy of the history that it leaves",
    replacements: [replace("core/core", "this.#leaving.keepsCopy ||= dropsData;", "")],
    catcher: { search: "recovery-v2" },
  },
  {
    name: "never-gives-way",
    what: "A recovery never gives way",
    replacements: [replace("core/history", "const lastUsed = ours.origin", 'return "keep"; $&')],
    catcher: scenario(
      "gives way to the quorum that has gone on",
      "The others refuse it, so it only keeps its own server out. stale-recovery-wins takes that refusal away",
    ),
  },
  {
    name: "unknown-entry-skipped",
    what: "An entry of an unknown kind is skipped",
    replacements: [replace("codec/stored", "throw new TooNewError(`it is of the unknown kind ${kind}`)", "return")],
    catcher: { search: "next-release-v2" },
  },
  {
    name: "early-version",
    what: "The version rises before every member speaks it",
    replacements: [replace("core/upgrade", "peer.newestVersion < NEWEST_VERSION || ", "")],
    catcher: { search: "upgrade-v1" },
  },
  {
    name: "joins-any-caller",
    what: "An empty server joins whoever dials it",
    replacements: [replace("core/strangers", "if (!this.#isOfListedCluster(received)) return false;", "")],
    catcher: { search: "stranger" },
  },
  {
    name: "no-second-founding",
    what: "A server that has seen a founding end takes part in no other",
    replacements: [replace("core/peers", "const empty = [id,", "return false; $&")],
    catcher: scenario(
      "two of three serve after a second founding",
      "It only keeps a cluster without data from serving",
    ),
  },
];
