import type { Member, ServerId } from "../types.js";
import type { Census } from "./census.js";
import { RecoveryPart } from "./hard-state.js";
import { relate, Standing } from "./lineage.js";
import { findMember, hasQuorum, isPair, mayLead } from "./membership.js";
import type { Sender, VoteReply, VoteRequest } from "./messages.js";
import type { Replica } from "./replica.js";

/** When all know at once that there is no leader, they stand this far apart, so that votes do not split. */
const STAGGER_MS = 25;
/** For this long after such news, a pre-vote that fails is soon tried again: the others may be about to hear it. */
const HASTE_MS = 400;
/** Time enough for a better placed server to win. */
const HEAD_START_MS = 150;

export interface ElectionEvents {
  /** Moves to a later term, as a follower of no one. */
  onTerm(term: number): void;
  onWon(): void;
}

interface Campaign {
  readonly preVote: boolean;
  readonly term: number;
  readonly votes: Set<ServerId>;
}

function outranks(left: Member, right: Member): boolean {
  return left.priority === right.priority ? left.id < right.id : left.priority > right.priority;
}

/** When to stand, and whom to vote for. */
export class Election {
  readonly #replica: Replica;
  readonly #census: Census;
  readonly #events: ElectionEvents;
  #campaign: Campaign | undefined;
  #deadlineMs = 0;
  #leaderHeardAtMs = -Infinity;
  #hasteUntilMs = -Infinity;
  #contestUntilMs = -Infinity;
  #lastLeaderId: ServerId | undefined;
  /** When this server first found itself ahead of one that may lead, if nobody has led since. */
  #aheadSinceMs = Infinity;

  constructor(replica: Replica, census: Census, events: ElectionEvents) {
    this.#replica = replica;
    this.#census = census;
    this.#events = events;
    this.standDown();
  }

  get deadlineMs(): number {
    return this.#deadlineMs;
  }

  get isCandidate(): boolean {
    return this.#campaign?.preVote === false;
  }

  onLeaderHeard(): void {
    this.#leaderHeardAtMs = this.#replica.nowMs;
    this.#lastLeaderId = this.#replica.leaderId;
    this.#aheadSinceMs = Infinity;
    this.standDown();
  }

  standDown(): void {
    this.#campaign = undefined;
    this.#hasteUntilMs = -Infinity;
    this.#restartTimer();
  }

  /** A later term ends a campaign, but does not put off the next: a stale candidate could do that for ever. */
  abandonCampaign(): void {
    this.#campaign = undefined;
  }

  postpone(delayMs: number): void {
    this.#deadlineMs = Math.max(this.#deadlineMs, this.#replica.nowMs + delayMs);
  }

  /** There is reason to think that no leader exists. If one does, its followers refuse the pre-vote. */
  hasten(): void {
    if (this.isCandidate || this.#objectionToStanding() !== undefined) return;
    const { nowMs } = this.#replica;
    this.#hasteUntilMs = nowMs + HASTE_MS;
    this.#deadlineMs = Math.min(this.#deadlineMs, nowMs + this.#betterPlaced().length * STAGGER_MS);
  }

  onTimeout(): void {
    const replica = this.#replica;
    replica.leaderId = undefined;
    const isLastResort = findMember(replica.members, replica.id)?.priority === 0;
    if (isLastResort && this.#census.showsLeaderUnableToStand(this.#leaderHeardAtMs)) this.#noteBeingAhead();
    const objection = this.#objectionToStanding();
    if (isLastResort || replica.hard.standing !== Standing.Used) this.#census.askAll();
    if (objection === undefined) return this.#stand(true, false);
    this.standDown();
    if (!replica.retired) replica.warnSeldom("standing", `Waiting for a leader, and not standing: ${objection}`);
  }

  onStandNow(): void {
    if (this.#objectionToStanding() === undefined) this.#stand(false, true);
  }

  onVoteRequest(from: ServerId, sender: Sender, request: VoteRequest): void {
    const replica = this.#replica;
    const { term, preVote } = request;
    const open = term >= replica.hard.term && (request.handedOver || !this.#hasLiveLeader());
    if (open && !preVote && term > replica.hard.term) this.#events.onTerm(term);
    const free = term > replica.hard.term || (replica.hard.votedFor ?? from) === from;
    const granted = open && free && this.#deserves(sender, request) && !(preVote && this.#contests(from, request));
    const reply: VoteReply = { kind: "voteReply", term: granted ? term : replica.hard.term, preVote, granted };
    if (granted && !preVote) {
      replica.ledger.update({ votedFor: from });
      this.standDown();
      replica.ledger.afterSync(() => {
        // A server that has joined another lineage meanwhile has stored that instead of the vote.
        if (replica.hard.term === term && replica.hard.votedFor === from) replica.send(from, reply);
      });
      return;
    }
    replica.send(from, reply);
    if (!open || !preVote) return;
    if (granted) return this.#makeWay();
    if (this.#compareLog(request) >= 0) return;
    this.#noteBeingAhead();
    if (!this.#campaign) this.hasten();
  }

  onVoteReply(from: ServerId, { term, preVote, granted }: VoteReply): void {
    const campaign = this.#campaign;
    if (!campaign) return;
    if (!granted && term > this.#replica.hard.term) this.#events.onTerm(term);
    else if (granted && term === campaign.term && preVote === campaign.preVote) this.#count(campaign, from);
  }

  #objectionToStanding(): string | undefined {
    const { id, hard, log, ledger, members, settings, retired, needsSnapshot } = this.#replica;
    if (retired) return "this server is shutting down";
    // Until its removal is committed, a server may hold the only log that can win.
    const committed = ledger.memberships.at(Math.max(ledger.commitIndex, ledger.memberships.latestIndex - 1));
    if (!this.#mayStand(findMember(members, id)) && !this.#mayStand(findMember(committed?.members, id))) {
      return findMember(members, id) ? "this server may not lead" : "this server is not a member of the cluster";
    }
    if (hard.amnesic || needsSnapshot || (hard.lineage.seed !== 0 && log.lastIndex === 0)) {
      return "this server is new or has lost data, and no leader has caught it up. If the others are lost for good, use force recovery";
    }
    if (hard.recovery === RecoveryPart.Joiner) return "a force recovery is under way, and its survivor must finish it";
    if (hard.standing === Standing.Blank && settings.startAsFollower) return "start_as_follower is set";
    const founding = hard.standing <= Standing.Founding;
    return this.#census.outranked() ?? (founding ? this.#census.objectionToFounding(hard) : undefined);
  }

  #noteBeingAhead(): void {
    this.#aheadSinceMs = Math.min(this.#aheadSinceMs, this.#replica.nowMs);
  }

  /** A voter of priority 0 may hold the only log that can win. It then leads just long enough to pass that on. */
  #mayStand(own: Member | undefined): boolean {
    const { nowMs, settings } = this.#replica;
    return mayLead(own) || (own?.voter === true && nowMs - this.#aheadSinceMs >= settings.electionTimeoutMinMs);
  }

  #stand(preVote: boolean, handedOver: boolean): void {
    const replica = this.#replica;
    const { id, ledger, log, members } = replica;
    const term = replica.hard.term + 1;
    if (!preVote) {
      this.#events.onTerm(term);
      ledger.update({ votedFor: id });
      this.standDown();
      replica.logger.info(`Standing for election in term ${term}`);
    } else if (replica.nowMs < this.#hasteUntilMs) {
      this.#deadlineMs = replica.nowMs + STAGGER_MS * (1 + this.#betterPlaced().length + replica.runtime.random());
    } else {
      this.#restartTimer();
    }
    const campaign = { preVote, term, votes: new Set<ServerId>() };
    this.#campaign = campaign;
    const ask = (): void => {
      if (this.#campaign !== campaign) return;
      const { lastIndex, lastTerm } = log;
      const pair = replica.isInPair;
      const request: VoteRequest = { kind: "voteRequest", term, preVote, handedOver, pair, lastIndex, lastTerm };
      for (const member of members) if (member.voter && member.id !== id) replica.send(member.id, request);
      if (!preVote) this.#restartTimer();
      this.#count(campaign, id);
    };
    if (preVote) return ask();
    // Standing again cannot make a slow disk faster.
    this.#deadlineMs = Infinity;
    ledger.afterSync(() => {
      if (this.#deadlineMs === Infinity) this.#restartTimer();
      ask();
    });
  }

  #count(campaign: Campaign, voter: ServerId): void {
    // Votes expire with the campaign. A voter that lost its disk waits that long before it may vote again.
    if (!campaign.preVote && this.#replica.nowMs > this.#deadlineMs) return;
    campaign.votes.add(voter);
    if (!hasQuorum(this.#replica.members, (id) => campaign.votes.has(id))) return;
    this.#campaign = undefined;
    if (this.#objectionToStanding() !== undefined) return;
    if (campaign.preVote) return this.#stand(false, false);
    this.#aheadSinceMs = Infinity;
    this.#events.onWon();
  }

  /** The voter's own role is not asked: it may have been promoted in an entry that it has not seen. */
  #deserves(candidate: Sender, request: VoteRequest): boolean {
    const { hard, configured } = this.#replica;
    const upToDate = this.#compareLog(request) >= 0;
    if (candidate.standing <= Standing.Founding) {
      if (hard.amnesic || this.#census.objectionToFounding(candidate) !== undefined) return false;
      return candidate.lineage.seed !== hard.lineage.seed || (hard.standing <= Standing.Founding && upToDate);
    }
    const kin = relate(hard, candidate) === "kin";
    if (kin && !hard.amnesic) return upToDate;
    return upToDate && request.pair && isPair(configured) && (kin || hard.standing === Standing.Blank);
  }

  /** Of two equal logs the better placed server should win. It insists only briefly, in case it cannot. */
  #contests(from: ServerId, request: VoteRequest): boolean {
    const { id, members, nowMs, settings } = this.#replica;
    const own = findMember(members, id);
    const other = findMember(members, from);
    if (!own || !other || this.#compareLog(request) !== 0 || !outranks(own, other)) return false;
    if ((own.priority === other.priority && !this.#campaign) || this.#objectionToStanding() !== undefined) return false;
    if (nowMs > this.#contestUntilMs + 2 * settings.electionTimeoutMaxMs) this.#contestUntilMs = nowMs + HEAD_START_MS;
    if (nowMs >= this.#contestUntilMs) return false;
    this.hasten();
    return true;
  }

  /** Only a hasty pre-vote of our own waits. The election timeout runs on as if nothing had been granted. */
  #makeWay(): void {
    if (this.#campaign?.preVote) this.#campaign = undefined;
    if (this.#replica.nowMs < this.#hasteUntilMs) this.postpone(HEAD_START_MS);
  }

  #compareLog({ lastIndex, lastTerm }: VoteRequest): number {
    const { log } = this.#replica;
    return lastTerm - log.lastTerm || lastIndex - log.lastIndex;
  }

  #hasLiveLeader(): boolean {
    const { id, leaderId, nowMs, settings } = this.#replica;
    return leaderId === id || (leaderId !== undefined && nowMs - this.#leaderHeardAtMs < settings.electionTimeoutMinMs);
  }

  #betterPlaced(): Member[] {
    const { id, members, connected } = this.#replica;
    const own = findMember(members, id);
    const others = members.filter((member) => connected.has(member.id) && member.id !== this.#lastLeaderId);
    return others.filter((member) => mayLead(member) && (!own || outranks(member, own)));
  }

  #restartTimer(): void {
    const { settings, runtime, nowMs } = this.#replica;
    const spreadMs = settings.electionTimeoutMaxMs - settings.electionTimeoutMinMs;
    this.#deadlineMs = nowMs + settings.electionTimeoutMinMs + runtime.random() * spreadMs;
  }
}
