import type { Member } from "../types.js";
import { planStep } from "./membership-plan.js";
import { findMember, mayLead, type Membership, sameRoles } from "./membership.js";
import type { Replica } from "./replica.js";
import type { Replication } from "./replication.js";

/** The list that this server wants, if an edit of its file or of an earlier leader's is still to be carried out. */
function goalOf({ settings, configured, hard, ledger }: Replica): readonly Member[] | undefined {
  if (!settings.followConfiguredMembers) return undefined;
  return sameRoles(configured, hard.followedMembers) ? ledger.memberships.latest?.goal : configured;
}

export function wantedMembers(replica: Replica): readonly Member[] {
  return replica.target ?? goalOf(replica) ?? replica.members;
}

function isAt(listed: Member, members: readonly Member[] | undefined): boolean {
  const { host, port, clientAddress } = findMember(members, listed.id) ?? {};
  return listed.host === host && listed.port === port && (listed.clientAddress ?? clientAddress) === clientAddress;
}

/** The file's members whose addresses win over the log's. Where the application can move members, only edits do. */
export function overridingAddresses({ settings, configured, hard }: Replica): readonly Member[] {
  if (settings.followConfiguredMembers) return configured;
  return configured.filter((member) => !isAt(member, hard.followedMembers));
}

function noteFollowedAddresses(replica: Replica): void {
  const { ledger, hard } = replica;
  const committed = ledger.memberships.at(ledger.commitIndex)?.members;
  const followed = overridingAddresses(replica).filter((member) => isAt(member, committed));
  if (followed.length === 0) return;
  const others = hard.followedMembers.filter(({ id }) => !findMember(followed, id));
  ledger.update({ followedMembers: [...others, ...followed] });
}

/** Once the file has been edited, even a return to its old list is an edit: the cluster may have moved meanwhile. */
export function noteNewEdit({ settings, configured, hard, ledger }: Replica): void {
  if (!settings.followConfiguredMembers || hard.followedMembers.length === 0 || hard.lineage.cluster === 0) return;
  if (!sameRoles(configured, hard.followedMembers)) ledger.update({ followedMembers: [] });
}

/** Once the cluster has taken up an edit, the file has had its say, and cannot undo what is changed later. */
export function noteFollowedEdit(replica: Replica): void {
  const { settings, configured, hard, ledger } = replica;
  if (!settings.followConfiguredMembers) return noteFollowedAddresses(replica);
  if (sameRoles(configured, hard.followedMembers)) return;
  const { memberships, commitIndex } = ledger;
  const agrees = (list?: Membership): boolean => list !== undefined && sameRoles(list.goal ?? list.members, configured);
  if (agrees(memberships.at(commitIndex)) && agrees(memberships.latest)) ledger.update({ followedMembers: configured });
}

/** A leader's way from the present members to the wanted ones. */
export class Reconfiguration {
  readonly #replica: Replica;
  readonly #replication: Replication;
  /** The inputs that last needed no step, so that a settled cluster does not plan on every turn. */
  #settledOn: readonly unknown[] = [];
  #rollCall: { voters: string; round: number; atMs: number } | undefined;

  constructor(replica: Replica, replication: Replication) {
    this.#replica = replica;
    this.#replication = replication;
  }

  /** Call only once an entry of this term is committed: before, an earlier leader's change may still be undecided. */
  next(): Membership | "handOver" | undefined {
    const replica = this.#replica;
    const replication = this.#replication;
    const { id, ledger, configured, target, settings } = replica;
    const current = ledger.memberships.latest;
    if (!current || ledger.memberships.latestIndex > ledger.commitIndex) return undefined;
    const inputs = [current, configured, target];
    if (inputs.every((input, at) => input === this.#settledOn[at])) return undefined;

    const step = planStep({
      leaderId: id,
      current,
      wanted: wantedMembers(replica),
      recordGoal: target === undefined && goalOf(replica) !== undefined,
      addresses: target ?? overridingAddresses(replica),
      isResponding: (peerId) => replication.isResponding(replication.peers.get(peerId)!),
      isCaughtUp: (peerId) => replication.isFit(replication.peers.get(peerId), settings.freshLogGap),
    });
    if (step?.kind === "change") {
      if (this.#strandsPartner(step.membership.members)) return undefined;
      return !step.votersChange || this.#answersRollCall(step.membership.members) ? step.membership : undefined;
    }
    if (step?.kind === "handOver" || !mayLead(findMember(current.members, id))) return "handOver";
    if (step) this.#report(step.reason);
    else this.#settledOn = inputs;
    return undefined;
  }

  /** Only in a pair does a voter that has lost its data count, and can one server vouch for it. */
  #strandsPartner(members: readonly Member[]): boolean {
    if (!this.#replica.isInPair || members.length <= 2) return false;
    const partner = this.#replica.members.find(({ id }) => this.#replication.peers.get(id)?.amnesic);
    if (partner) this.#report(`server ${partner.id} has lost data, and has yet to catch up`);
    return partner !== undefined;
  }

  /** A change takes effect on append and cannot be taken back, so its quorum must have answered just now. */
  #answersRollCall(members: readonly Member[]): boolean {
    const { nowMs, settings } = this.#replica;
    const voters = members.flatMap(({ id, voter }) => (voter ? [id] : [])).join(", ");
    const expired = this.#rollCall?.voters === voters && nowMs - this.#rollCall.atMs > settings.electionTimeoutMinMs;
    if (expired) this.#report(`too few of the servers ${voters} answer to form a quorum`);
    if (this.#rollCall?.voters !== voters || expired) {
      this.#rollCall = { voters, round: this.#replication.beginRound(), atMs: nowMs };
    }
    if (this.#replication.confirmedRound(members) < this.#rollCall.round) return false;
    this.#rollCall = undefined;
    return true;
  }

  #report(reason: string): void {
    this.#replica.warnSeldom("membership", `The membership change is waiting: ${reason}`);
  }
}
