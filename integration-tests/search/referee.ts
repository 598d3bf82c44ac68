/** The rules that span servers. They go by the referee's own records, and call none of the core's judgements. */
import { Forming, type Membership } from "../../raft/core/membership.js";
import type { ServerId } from "../../raft/types.js";
import { describeMembership, membershipTextIn, nameOf, termIn, writeIn } from "./names.js";
import type { Portrait } from "./portrait.js";
import { Violation } from "./violation.js";

interface HistoryRecord {
  readonly cluster: number;
  /** The history that it goes back to by recoveries, which may be itself. */
  readonly founding: number;
  /** The history that it was recovered from or 0, when it began, and the log that it began with. */
  readonly parent: number;
  readonly beganAtMs: number;
  readonly inherited: readonly string[];
  /** By term. */
  readonly leaders: Record<number, ServerId>;
  /** Each with the term in which it was first known to be committed. */
  readonly committed: { readonly entry: string; readonly term: number }[];
  /** The servers that have been in it. */
  readonly visitors: Record<ServerId, true>;
}

/** What has happened that the servers' present states may no longer show. */
export interface Ledger {
  readonly histories: Record<number, HistoryRecord>;
  /** Folders as they were when they went out of use. What they had acknowledged may still be counted. */
  readonly lostFolders: Pick<Portrait, "id" | "history" | "folder" | "disk">[];
  hasLostDisk: boolean;
}

export const EMPTY_LEDGER: Ledger = { histories: {}, lostFolders: [], hasLostDisk: false };

interface Step {
  readonly ledger: Ledger;
  readonly before: Portrait;
  readonly after: Portrait;
  /** All servers, after the step. */
  readonly servers: readonly Portrait[];
  readonly nowMs: number;
}

/** Checks one server's step, and returns the ledger with that step in it. */
export function judgeStep(given: Step): Ledger {
  const step = { ...given, ledger: JSON.parse(JSON.stringify(given.ledger)) as Ledger };
  const { ledger, before, after, nowMs } = step;
  const hasRestarted = after.starts !== before.starts;
  if (before.history !== 0 && after.folder !== before.folder) {
    const { id, history, folder, disk } = before;
    ledger.lostFolders.push({ id, history, folder, disk });
  }
  ledger.hasLostDisk ||= hasRestarted && before.disk.some((entry, at) => after.disk[at] !== entry);
  if (after.history === 0) return ledger;

  const isKnown = after.history in ledger.histories;
  const parent = after.membership?.forming === Forming.Recovery ? before.history : 0;
  const founding = ledger.histories[parent]?.founding ?? after.history;
  const origin = { cluster: after.cluster, founding, parent, beganAtMs: nowMs, inherited: after.log };
  const record = (ledger.histories[after.history] ??= { ...origin, leaders: {}, committed: [], visitors: {} });
  if (isKnown && after.history !== before.history && !hasRestarted) checkJoining(step, record);
  record.visitors[after.id] = true;
  if (after.leads && (record.leaders[after.term] ??= after.id) !== after.id) {
    throw new Violation("one leader per term", `${nameOf(after.id)} is the second to lead term ${after.term}`);
  }
  if (!hasRestarted) checkVote(step);
  checkMembership(step);
  checkLogMatching(step);
  checkCommits(step, record);
  checkLeaderCompleteness(step, record);
  if (after.leads && before.membership && after.membershipIndex > before.membershipIndex) {
    checkChange(step, before.membership, after.membership!);
  }
  return ledger;
}

/** What a read must see, if it is asked now in that history. */
export function lastWriteIndex({ histories }: Ledger, history: number): number {
  return (histories[history]?.committed.findLastIndex(({ entry }) => writeIn(entry)) ?? -1) + 1;
}

function checkVote({ before, after }: Step): void {
  if (before.history !== after.history || before.term !== after.term) return;
  if (before.votedFor === undefined || before.votedFor === after.votedFor) return;
  throw new Violation("one vote per term", `${nameOf(after.id)} changes its vote in term ${after.term}`);
}

function checkMembership({ after: { id, log, membership } }: Step): void {
  if (log.map(membershipTextIn).findLast(Boolean) === (membership && describeMembership(membership))) return;
  throw new Violation("the membership is the log's", `${nameOf(id)} goes by another than its log's last`);
}

function checkLogMatching({ after, servers }: Step): void {
  for (const { id, history, log } of servers) {
    if (history !== after.history) continue;
    const last = log.findLastIndex((entry, at) => at < after.log.length && termIn(entry) === termIn(after.log[at]));
    const first = log.findIndex((entry, at) => at <= last && entry !== after.log[at]);
    if (first < 0) continue;
    const who = `${nameOf(id)} and ${nameOf(after.id)}`;
    throw new Violation("log matching", `${who} have one term at index ${last + 1}, and differ at ${first + 1}`);
  }
}

function checkCommits(step: Step, { committed, founding }: HistoryRecord): void {
  const { ledger, before, after } = step;
  const name = nameOf(after.id);
  for (const [at, entry] of after.log.slice(0, after.commitIndex).entries()) {
    if (at === committed.length) {
      committed.push({ entry, term: after.term });
      // A survivor brings its commit index along from the history before.
      if (at < before.commitIndex) continue;
      if (![before, after].some(({ membership }) => membership && isOnQuorum(step, membership, at))) {
        throw new Violation("commit needs a quorum of disks", `${name} commits entry ${at + 1}`);
      }
    } else if (committed[at].entry !== entry) {
      throw new Violation("no committed entry lost", `${name} commits "${entry}" in place of "${committed[at].entry}"`);
    }
  }
  if (after.history === before.history && after.starts === before.starts) {
    const dropped = committed.findIndex(({ entry }, at) => before.log[at] === entry && after.log[at] !== entry);
    // A deposed leader may lack what a later term has committed, and have its followers drop it.
    if (dropped >= 0 && committed[dropped].term <= after.term) {
      throw new Violation("no committed entry lost", `${name} drops entry ${dropped + 1}`);
    }
  }
  const used = Object.values(ledger.histories).filter(({ committed }) => committed.some(({ entry }) => writeIn(entry)));
  const rival = used.find((other) => other.founding !== founding && after.id in other.visitors);
  if (rival && used.some((other) => other.founding === founding) && !ledger.hasLostDisk) {
    throw new Violation("one cluster", `${name} has been in two foundings that took writes`);
  }
}

function isOnQuorum({ ledger, after, servers }: Step, { members, seats }: Membership, at: number): boolean {
  const folders = [...servers, ...ledger.lostFolders].filter(
    ({ history, disk }) => history === after.history && disk[at] === after.log[at],
  );
  const holders = seats.filter((seat) => folders.some(({ id, folder }) => id === seat.id && folder === seat.folder));
  return 2 * holders.length > members.filter(({ voter }) => voter).length;
}

function checkLeaderCompleteness({ after, servers }: Step, { committed }: HistoryRecord): void {
  for (const leader of servers.filter(({ leads, history }) => leads && history === after.history)) {
    const lacked = committed.findIndex(({ entry, term }, at) => term <= leader.term && leader.log[at] !== entry);
    if (lacked >= 0)
      throw new Violation("leader completeness", `${nameOf(leader.id)} leads without entry ${lacked + 1}`);
  }
}

function checkChange({ before, after, servers }: Step, from: Membership, to: Membership): void {
  const name = nameOf(after.id);
  const isSettled =
    after.commitIndex >= before.membershipIndex && termIn(after.log[after.commitIndex - 1]) === after.term;
  if (!from.forming && !isSettled) {
    throw new Violation("one change at a time", `${name} changes the members while another change may be undecided`);
  }
  const old = servers.find(({ id, release }) => release === "last" && to.members.some((member) => member.id === id));
  if (to.version > from.version && old) {
    throw new Violation("the version waits for all", `${name} raises it, though ${nameOf(old.id)} does not speak it`);
  }
  const partner = from.seats.find(({ id }) => id !== after.id);
  const isPair = from.members.filter(({ voter }) => voter).length === 2;
  const isUnseated = partner && !to.seats.some(({ id, folder }) => id === partner.id && folder === partner.folder);
  if (isPair && isUnseated && !after.hasTarget && !from.goal && servers[partner.id - 1].folder !== partner.folder) {
    throw new Violation("a lost quorum stays lost", `${name} replaces its only partner by itself`);
  }
}

/** The promises of "When two histories meet" in docs/raft.md. */
function checkJoining({ ledger, before, after }: Step, joined: HistoryRecord): void {
  const { histories } = ledger;
  const name = nameOf(after.id);
  const isListed = ({ cluster, visitors }: HistoryRecord): boolean =>
    cluster === after.cluster && after.listed.some((id) => id in visitors);
  if (!Object.values(histories).some(isListed)) {
    throw new Violation("no stranger is joined", `no server of ${name}'s file has been in cluster ${after.cluster}`);
  }
  const descends = (history: number, from: number): boolean =>
    history === from || (history !== 0 && descends(histories[history].parent, from));
  for (const [at, entry] of before.disk.entries()) {
    const write = writeIn(entry);
    if (!write || histories[write.history].committed[at]?.entry !== entry || joined.inherited[at] === entry) continue;
    const lost = (why: string): Violation =>
      new Violation("no committed write given up", `${name} drops "${entry}" for history ${after.history}, ${why}`);
    if (!descends(after.history, write.history)) throw lost("which is no recovery of that one");
    if (before.history !== write.history) continue;
    if (joined.beganAtMs < write.atMs) throw lost("which began before that write");
    if (before.serving) throw lost("while it serves with a quorum");
  }
}
