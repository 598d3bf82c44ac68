import type { ServerId } from "../types.js";
import { invariant } from "./invariant.js";
import { findMember, Forming, hasQuorum, seatOf } from "./membership.js";
import type { VoteReply, VoteRequest } from "./messages.js";
import type { Node } from "./node.js";
import type { Peers } from "./peers.js";

export interface RoleChanges {
  /** Moves to a later term, as a follower of no one. */
  enterTerm(term: number): void;
  lead(): void;
}

interface Campaign {
  readonly preVote: boolean;
  readonly term: number;
  readonly handedOver: boolean;
  /** Empty until this server's own vote is synced and the others have been asked. */
  readonly votes: Set<ServerId>;
}

/** Standing for election and voting, with the pre-vote of the dissertation's section 9.6. The driver decides when. */
export class Election {
  readonly #node: Node;
  readonly #peers: Peers;
  readonly #roles: RoleChanges;
  #campaign: Campaign | undefined;
  /** The candidate that is told of this server's vote once that is synced. */
  #owedTo: ServerId | undefined;
  #leaderIsFresh = false;

  constructor(node: Node, peers: Peers, roles: RoleChanges) {
    this.#node = node;
    this.#peers = peers;
    this.#roles = roles;
  }

  get phase(): "none" | "preVote" | "syncing" | "vote" {
    if (!this.#campaign) return "none";
    if (this.#campaign.preVote) return "preVote";
    return this.#campaign.votes.size === 0 ? "syncing" : "vote";
  }

  onLeaderHeard(): void {
    this.#leaderIsFresh = true;
    this.#campaign = undefined;
  }

  onLeaderSilent(): void {
    this.#leaderIsFresh = false;
  }

  /** The term or the history has changed. */
  abandon(): void {
    this.#campaign = this.#owedTo = undefined;
  }

  objectionToStanding(): string | undefined {
    const node = this.#node;
    const { memberships, commitIndex } = node.log;
    if (node.retired) return "this server is shutting down";
    // Until its removal is committed, a server may hold the only log that can win.
    const before = memberships.at(Math.max(commitIndex, memberships.latestIndex - 1));
    if (node.isSeatedIn(node.membership) || node.isSeatedIn(before)) {
      if (node.membership?.forming === Forming.Founding) return "the founding of its cluster was broken off";
      return this.#peers.outranked();
    }
    const own = findMember(node.members, node.id);
    if (!own) return "this server is not a member of the cluster";
    if (!own.voter) return "this server may not lead";
    if (node.membership?.forming === Forming.Recovery)
      return "a force recovery is under way, and its survivor must finish it";
    return "this server is new or has lost data, and no leader has caught it up. If the others are lost for good, use force recovery";
  }

  beginPreVote(): void {
    this.#campaign = { preVote: true, term: this.#node.hard.term + 1, handedOver: false, votes: new Set() };
    this.#ask(this.#campaign);
  }

  beginVote(handedOver: boolean): void {
    const { id, hard, durable, out } = this.#node;
    const term = hard.term + 1;
    this.#roles.enterTerm(term);
    durable.vote(id);
    this.#campaign = { preVote: false, term, handedOver, votes: new Set() };
    out.info(`Standing for election in term ${term}`);
  }

  /** Sends what had to wait for the disk. */
  flush(): void {
    const { id, hard, durable, out } = this.#node;
    if (this.#owedTo !== undefined && durable.hasSyncedVote(hard.term, this.#owedTo)) {
      out.send(this.#owedTo, { kind: "voteReply", term: hard.term, preVote: false, granted: true });
      out.events.push("voted");
      this.#owedTo = undefined;
    }
    if (this.#campaign && this.phase === "syncing" && durable.hasSyncedVote(this.#campaign.term, id)) {
      out.events.push("voted");
      this.#ask(this.#campaign);
    }
  }

  /** This server's own role is not asked: it may have been promoted in an entry that it has not seen. */
  onVoteRequest(from: ServerId, request: VoteRequest): void {
    const node = this.#node;
    const { term, preVote } = request;
    const hasLeader = node.leaderId === node.id || (node.leaderId !== undefined && this.#leaderIsFresh);
    const isOpen = term >= node.hard.term && (request.handedOver || !hasLeader);
    if (isOpen && !preVote && term > node.hard.term) this.#roles.enterTerm(term);
    const { hard, log, out } = node;
    const isUnspent = term > hard.term || (hard.votedFor ?? from) === from;
    const isUpToDate = (request.lastTerm - log.outline.lastTerm || request.lastIndex - log.lastIndex) >= 0;
    const granted = isOpen && isUnspent && isUpToDate && request.folder === hard.folder;
    if (granted && this.#campaign?.preVote) this.#campaign = undefined;
    if (granted && !preVote) {
      node.durable.vote(from);
      this.#owedTo = from;
      return;
    }
    out.send(from, { kind: "voteReply", term: granted ? term : hard.term, preVote, granted });
    if (granted) out.events.push("preVoted");
    else if (isOpen && preVote && !isUpToDate) out.events.push("refusedShorterLog");
  }

  onVoteReply(from: ServerId, { term, preVote, granted }: VoteReply): void {
    const campaign = this.#campaign;
    if (!campaign) return;
    if (!granted && term > this.#node.hard.term) return this.#roles.enterTerm(term);
    // Nobody has been asked yet, so the vote is for a folder that this server has lost, which stood in the same term.
    if (this.phase === "syncing") return;
    if (granted && term === campaign.term && preVote === campaign.preVote) this.#count(campaign, from);
  }

  #ask(campaign: Campaign): void {
    const { id: ownId, membership, log, out } = this.#node;
    const { term, preVote, handedOver } = campaign;
    const { lastIndex, lastTerm } = log.outline;
    for (const { id, folder } of membership?.seats ?? []) {
      if (id !== ownId) out.send(id, { kind: "voteRequest", term, preVote, handedOver, folder, lastIndex, lastTerm });
    }
    this.#count(campaign, ownId);
  }

  #count(campaign: Campaign, voter: ServerId): void {
    const node = this.#node;
    const { membership } = node;
    invariant(membership !== undefined, "a candidate knows the members");
    if (!campaign.preVote && voter !== node.id) invariant(campaign.votes.has(node.id), "votes answer a request");
    campaign.votes.add(voter);
    const hasVoted = (id: ServerId): boolean =>
      campaign.votes.has(id) && (id === node.id ? node.isSeatedIn(membership) : seatOf(membership, id) !== undefined);
    if (!(membership.forming === Forming.No ? hasQuorum(membership.members, hasVoted) : hasVoted(node.id))) return;
    this.#campaign = undefined;
    if (campaign.preVote) return this.objectionToStanding() === undefined ? this.beginVote(false) : undefined;
    invariant(node.durable.hasSyncedVote(node.hard.term, node.id), "a leader's own vote is on its disk");
    this.#roles.lead();
  }
}
