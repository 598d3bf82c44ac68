import type { ServerId } from "../types.js";
import { goalOf, overridingAddresses, wantedMembers } from "./file-edits.js";
import { planStep, type Roster } from "./membership-plan.js";
import { findMember, mayLead, type Membership, OTHER_FOLDER, seatOf, UNNAMED_FOLDER } from "./membership.js";
import type { Node } from "./node.js";
import type { Progress } from "./progress.js";
import type { Replication } from "./replication.js";

/** A leader's way from the present membership to the wanted one, and from lost folders to their successors. */
export class Reconfiguration {
  readonly #node: Node;
  readonly #replication: Replication;
  /** The inputs that last needed no step, so that a settled cluster does not plan on every turn. */
  #settledOn: readonly unknown[] = [];
  #rollCall: { readonly key: string; readonly round: number; ticksLeft: number } | undefined;

  constructor(node: Node, replication: Replication) {
    this.#node = node;
    this.#replication = replication;
  }

  tick(): void {
    if (this.#rollCall) this.#rollCall.ticksLeft--;
  }

  next(current: Membership): Membership | "transfer" | undefined {
    const next = this.#replaceFolder(current) ?? this.#followWanted(current);
    if (typeof next !== "object") return next;
    return JSON.stringify(next.seats) === JSON.stringify(current.seats) && sameVoters(current, next)
      ? next
      : this.#afterRollCall(current, next);
  }

  /** The old folder gives up its seat, and once that is committed the new one takes it. The majority keeps its size. */
  #replaceFolder(current: Membership): Membership | undefined {
    const replication = this.#replication;
    for (const peer of replication.peers.values()) {
      const { id, voter } = peer.member;
      const isDue = current.version === 1 ? peer.folder !== UNNAMED_FOLDER : voter && !replication.isSeated(peer);
      if (!isDue || peer.ticksLeft !== Infinity || !this.#isCaughtUp(peer)) continue;
      if (current.version === 1) {
        if (voter || this.#node.log.memberships.latestIndex <= peer.firstHeardIndex) return this.#demote(current, id);
      } else if (seatOf(current, id) !== undefined) {
        return { ...current, seats: current.seats.filter((seat) => seat.id !== id) };
      } else if (peer.folder !== undefined && peer.folder !== OTHER_FOLDER) {
        return { ...current, seats: [...current.seats, { id, folder: peer.folder }] };
      }
    }
    return undefined;
  }

  /** Version 1 has no vacant seats, so there the server is a learner until it is admitted, and is then promoted. */
  #demote(current: Membership, id: ServerId): Membership {
    const members = current.members.map((member) => (member.id === id ? { ...member, voter: false } : member));
    return this.#withSeats(current, { members, goal: this.#node.target ? undefined : wantedMembers(this.#node) });
  }

  #followWanted(current: Membership): Membership | "transfer" | undefined {
    const node = this.#node;
    const replication = this.#replication;
    const { id, configured, target } = node;
    const inputs = [current, configured, target];
    if (inputs.every((input, at) => input === this.#settledOn[at])) return undefined;

    const peerOf = (peerId: ServerId): Progress => replication.peers.get(peerId)!;
    const maySit = ({ folder }: Progress): boolean =>
      current.version === 1 ? folder === UNNAMED_FOLDER : folder !== OTHER_FOLDER;
    const step = planStep({
      leaderId: id,
      current,
      wanted: wantedMembers(node),
      recordGoal: target === undefined && goalOf(node) !== undefined,
      addresses: target ?? overridingAddresses(node),
      isResponding: (peerId) => replication.isResponding(peerOf(peerId)) && replication.isSeated(peerOf(peerId)),
      isCaughtUp: (peerId) => peerId === id || (this.#isCaughtUp(peerOf(peerId)) && maySit(peerOf(peerId))),
    });
    if (step?.kind === "change") return this.#withSeats(current, step.roster);
    if (step?.kind === "handOver" || !mayLead(findMember(current.members, id)) || !node.isSeatedIn(current)) {
      return "transfer";
    }
    if (step) this.#report(step.reason);
    else this.#settledOn = inputs;
    return undefined;
  }

  /** Voters keep their seats, and a server that becomes a voter takes one with the folder that has caught up. */
  #withSeats(current: Membership, { members, goal }: Roster): Membership {
    const { id: ownId, hard } = this.#node;
    const folderOf = (id: ServerId): number | undefined => {
      if (findMember(current.members, id)?.voter) return seatOf(current, id);
      return id === ownId ? hard.folder : this.#replication.peers.get(id)?.folder;
    };
    const seats = members.flatMap(({ id, voter }) => {
      const folder = voter ? folderOf(id) : undefined;
      return folder === undefined ? [] : [{ id, folder }];
    });
    return { ...current, members, goal, seats };
  }

  #isCaughtUp(peer: Progress): boolean {
    return this.#replication.isCaughtUp(peer, this.#node.settings.freshLogGap);
  }

  /**
   * A change takes effect when it is appended and cannot be taken back, so its quorum must have answered just now. So
   * must the present quorum: a leader whose one partner is gone would otherwise make itself the whole cluster.
   */
  #afterRollCall(current: Membership, next: Membership): Membership | undefined {
    const replication = this.#replication;
    const key = JSON.stringify([this.#node.log.memberships.latestIndex, next.seats]);
    const hasFailed = this.#rollCall?.key === key && this.#rollCall.ticksLeft <= 0;
    if (hasFailed) {
      const voters = next.members.flatMap(({ id, voter }) => (voter ? [id] : [])).join(", ");
      this.#report(`too few of the servers ${voters} answer to form a quorum`);
    }
    if (this.#rollCall?.key !== key || hasFailed) {
      this.#rollCall = { key, round: replication.beginRound(), ticksLeft: this.#node.settings.transferTicks };
    }
    const confirmed = Math.min(replication.confirmedRound(current), replication.confirmedRound(next));
    return confirmed >= this.#rollCall.round ? next : undefined;
  }

  #report(reason: string): void {
    this.#node.out.warn(`The membership change is waiting: ${reason}`, "membership");
  }
}

function sameVoters(left: Membership, right: Membership): boolean {
  const voters = ({ members }: Membership): string => members.flatMap(({ id, voter }) => (voter ? [id] : [])).join();
  return voters(left) === voters(right);
}
