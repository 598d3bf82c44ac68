import { AWAITED_SEED, isTakeoverSeed } from "../core/history.js";
import type { ElectionEvent } from "../core/io.js";
import { findMember, hasQuorum, mayLead } from "../core/membership.js";
import type { VoteRequest } from "../core/messages.js";
import type { Report } from "../core/peers.js";
import type { Member, ServerId } from "../types.js";
import type { Host } from "./host.js";
import { reportLostMajority } from "./lost-majority.js";

/** When all know at once that there is no leader, they stand this far apart, so that votes do not split. */
const STAGGER_MS = 25;
/** For this long after such news, a pre-vote that fails is soon tried again: the others may be about to hear it. */
const HASTE_MS = 400;
/** Time enough for a better placed server to win. */
const HEAD_START_MS = 150;
/** A server that has just started gives its peers this long to greet it. One of them may be a survivor that it should join. */
const GREETING_MS = 300;
/** How many upper election timeouts a founder waits for the lowest id, which is where a cluster usually grew from. */
const FIRST_SERVER_PATIENCE = 3;
/** A timer this late means that the process stood still, and has input that it has not looked at. */
const STALL_MS = 50;

function outranks(left: Member, right: Member): boolean {
  return left.priority === right.priority ? left.id < right.id : left.priority > right.priority;
}

/** When this server stands for election or founds a cluster. No time in here bears on safety. */
export class ElectionTimer {
  deadlineMs = 0;
  readonly #host: Host;
  readonly #startedAtMs: number;
  #leaderHeardAtMs = -Infinity;
  #lastLeaderId: ServerId | undefined;
  #hasteUntilMs = -Infinity;
  #contestUntilMs = -Infinity;
  /** The first timeout since anybody led. */
  #leaderlessSinceMs = Infinity;
  /** What the peers had said by then. */
  #earlierReports: readonly Report[] = [];
  #wasExcused = false;

  constructor(host: Host) {
    this.#host = host;
    this.#startedAtMs = this.#nowMs;
    this.#restart();
    this.#hasten();
  }

  get #nowMs(): number {
    return this.#host.runtime.monotonicMs();
  }

  /** A voter of priority 0 may hold the only log that can win. It then leads just long enough to pass that on. */
  get #mayStand(): boolean {
    const { core, node, settings } = this.#host;
    if (core.election.objectionToStanding() !== undefined) return false;
    const isLastResort = findMember(node.members, node.id)?.priority === 0 && node.membership?.seats.length !== 1;
    if (!isLastResort) return true;
    // The successor may be a learner that has yet to be promoted.
    const heirs = [...node.members, ...(node.membership?.goal ?? [])];
    const hasSuccessor = heirs.some((member) => mayLead(member) && core.peers.greeted(member.id));
    return hasSuccessor && this.#nowMs - this.#leaderlessSinceMs >= settings.electionTimeoutMaxMs;
  }

  get #silentPeers(): ServerId[] {
    const { core, node } = this.#host;
    const heard = core.peers.reports.map(({ id }) => id);
    return node.configured.map(({ id }) => id).filter((id) => id !== node.id && !heard.includes(id));
  }

  /** A silent peer may have data, so an empty majority waits for it. */
  get #foundingDueMs(): number {
    const { node, settings } = this.#host;
    if (isTakeoverSeed(node.hard.history.seed)) {
      // The takeover has heard a majority already. The seed that most servers hold goes first, which saves snapshots.
      return this.#holdsCommonSeed ? -Infinity : this.#startedAtMs + settings.electionTimeoutMinMs;
    }
    const silent = this.#silentPeers;
    if (silent.length === 0) return -Infinity;
    const lacksFirst = silent.includes(Math.min(...node.configured.map(({ id }) => id)));
    return (
      this.#startedAtMs +
      (lacksFirst ? FIRST_SERVER_PATIENCE * settings.electionTimeoutMaxMs : settings.electionTimeoutMinMs)
    );
  }

  get #holdsCommonSeed(): boolean {
    const { core, node } = this.#host;
    const seeds = [node.hard.history.seed, AWAITED_SEED];
    const alike = core.peers.reports.filter(({ sender, hello }) => hello && seeds.includes(sender.history.seed));
    return hasQuorum(node.configured, (id) => id === node.id || alike.some((peer) => peer.id === id));
  }

  onEvent(event: ElectionEvent): void {
    const { core, node } = this.#host;
    switch (event) {
      case "leaderHeard":
        this.#leaderHeardAtMs = this.#nowMs;
        this.#lastLeaderId = node.leaderId;
        this.#leaderlessSinceMs = Infinity;
        return this.#restart();
      case "steppedDown":
        this.#leaderlessSinceMs = Infinity;
        return this.#restart();
      case "voted":
        return this.#restart();
      case "preVoted":
        // Only a hasty pre-vote of our own waits. The election timeout runs on as if nothing had been granted.
        if (this.#nowMs < this.#hasteUntilMs) this.#postpone(HEAD_START_MS);
        return;
      case "refusedShorterLog":
        if (core.election.phase === "none") this.#hasten();
        return;
      case "greeted":
        // Greetings answer this server's own timeouts too, so hurrying at each would never end.
        if (this.#nowMs < this.#startedAtMs + GREETING_MS || core.mayFound) this.#hasten();
        return;
      case "leaderLost":
        return this.#hasten();
    }
  }

  onConnected(): void {
    this.#hasten();
  }

  /** `lateMs` is how long after its time the timer ran. Without `mayChangeHistory`, a founding waits for the next timeout. */
  onTimer(lateMs: number, mayChangeHistory: boolean): void {
    const host = this.#host;
    const { core, node, settings, runtime } = host;
    const nowMs = this.#nowMs;
    if (nowMs < this.deadlineMs) return;
    // Never twice running, or a machine that is always late would never notice a real failure.
    this.#wasExcused = lateMs > STALL_MS && !this.#wasExcused && node.leaderId !== undefined;
    if (this.#wasExcused) return this.#postpone(Math.min(lateMs, settings.heartbeatIntervalMs));

    if (this.#leaderlessSinceMs === Infinity) this.#earlierReports = core.peers.reports;
    this.#leaderlessSinceMs = Math.min(this.#leaderlessSinceMs, nowMs);
    const mayFound = mayChangeHistory && core.mayFound && nowMs >= this.#foundingDueMs;
    const mayStand = this.#mayStand;
    host.step({ kind: "electionTimeout", may: mayFound ? "found" : mayStand ? "stand" : "wait" });
    reportLostMajority(host, this.#earlierReports);
    if (nowMs >= this.#hasteUntilMs || mayFound || !mayStand || core.election.phase !== "preVote")
      return this.#restart();
    this.deadlineMs = nowMs + STAGGER_MS * (1 + this.#betterPlaced() + runtime.random());
  }

  /**
   * Returns whether the core should see this request. Of two equal logs the better placed server should win, so it
   * ignores the other's pre-vote and stands itself. It insists only briefly, in case it cannot win.
   */
  admits(from: ServerId, request: VoteRequest): boolean {
    const host = this.#host;
    const { core, node, settings } = host;
    const nowMs = this.#nowMs;
    const isLeaderSilent = nowMs - this.#leaderHeardAtMs >= settings.electionTimeoutMinMs;
    if (isLeaderSilent) host.step({ kind: "leaderSilent" });
    if (!request.preVote || core.leader || (node.leaderId !== undefined && !isLeaderSilent)) return true;
    const own = findMember(node.members, node.id);
    const other = findMember(node.members, from);
    const isEqual = request.lastIndex === node.log.lastIndex && request.lastTerm === node.log.outline.lastTerm;
    if (!own || !other || !isEqual || request.term <= node.hard.term || !outranks(own, other)) return true;
    if ((own.priority === other.priority && core.election.phase === "none") || !this.#mayStand) return true;
    if (nowMs > this.#contestUntilMs + 2 * settings.electionTimeoutMaxMs) this.#contestUntilMs = nowMs + HEAD_START_MS;
    if (nowMs >= this.#contestUntilMs) return true;
    this.#hurry();
    return false;
  }

  /** There is reason to think that no leader exists. If one does, its followers refuse the pre-vote. */
  #hasten(): void {
    const { core, node } = this.#host;
    const isLeaderless =
      node.leaderId === undefined || this.#nowMs - this.#leaderHeardAtMs >= this.#host.settings.electionTimeoutMinMs;
    if (!core.leader && isLeaderless && (this.#mayStand || core.mayFound)) this.#hurry();
  }

  #hurry(): void {
    const { core } = this.#host;
    if (core.election.phase === "syncing" || core.election.phase === "vote") return;
    const greetedMs = this.#silentPeers.length > 0 ? this.#startedAtMs + GREETING_MS : 0;
    const earliestMs = Math.max(this.#nowMs, core.mayFound ? this.#foundingDueMs : greetedMs);
    // A founding takes a sync before the others hear of it, and of two the later wins.
    const staggerMs = core.mayFound ? HEAD_START_MS : STAGGER_MS;
    this.#hasteUntilMs = earliestMs + HASTE_MS;
    this.deadlineMs = Math.min(this.deadlineMs, earliestMs + this.#betterPlaced() * staggerMs);
  }

  /** How many servers should stand before this one. */
  #betterPlaced(): number {
    const { core, node } = this.#host;
    const { members, connected } = node;
    const own = findMember(members, node.id);
    // A greeting can come before this server's own connection is up. If that peer did not count, both would found at once.
    const isPresent = (id: ServerId): boolean => connected.has(id) || (core.mayFound && core.peers.greeted(id));
    const others = members.filter(({ id }) => isPresent(id) && id !== this.#lastLeaderId);
    return others.filter((member) => mayLead(member) && (!own || outranks(member, own))).length;
  }

  #postpone(delayMs: number): void {
    this.deadlineMs = Math.max(this.deadlineMs, this.#nowMs + delayMs);
  }

  #restart(): void {
    const { settings, runtime } = this.#host;
    const spreadMs = settings.electionTimeoutMaxMs - settings.electionTimeoutMinMs;
    this.#hasteUntilMs = -Infinity;
    this.deadlineMs = this.#nowMs + settings.electionTimeoutMinMs + runtime.random() * spreadMs;
  }
}
