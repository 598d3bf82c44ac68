import type { ServerId } from "../types.js";
import { descendsFrom, holdsData, judge, sameHistory, type Sender, Stake } from "./history.js";
import { Forming, hasQuorum, majorityOf, seatOf } from "./membership.js";
import type { Hello } from "./messages.js";
import type { Node } from "./node.js";

const MAX_REPORTS = 256;

export interface Report {
  readonly id: ServerId;
  readonly sender: Sender;
  /** Its last greeting, while that can be taken for current: the stream holds, and its history is the same. */
  readonly hello: Hello | undefined;
}

/** Where the other servers last said that they stand. Reports may be stale, so no vote or commit rests on them. */
export class Peers {
  readonly #node: Node;
  readonly #reports = new Map<ServerId, Report>();

  constructor(node: Node) {
    this.#node = node;
  }

  get reports(): Report[] {
    return [...this.#reports.values()];
  }

  get listed(): Report[] {
    return this.reports.filter(({ id }) => this.#node.isListed(id));
  }

  /**
   * Whether this server would take part in a new founding. It must hold no write, and have reason to believe that its
   * cluster took none without it: by the last membership that it has seen, the seats that may hold one are no quorum.
   */
  get isFree(): boolean {
    const { id, hard, leaderId, membership } = this.#node;
    if (hard.stake !== Stake.Nothing || leaderId !== undefined) return false;
    if (!membership || membership.forming !== Forming.No) return membership?.forming !== Forming.Recovery;
    const empty = [id, ...this.livingVoters().filter((other) => this.#reports.get(other)?.hello?.free)];
    const mayHoldWrites = (other: ServerId): boolean =>
      !empty.includes(other) && seatOf(membership, other) !== undefined;
    if (!hasQuorum(membership.members, mayHoldWrites)) return true;
    // A peer is in another unused founding. Its founder saw a free majority, so this cluster is most likely unused too.
    const isRefounded = ({ history, stake }: Sender): boolean =>
      history.cluster !== 0 && stake === Stake.Nothing && !sameHistory(history, hard.history);
    return this.listed.some(({ sender }) => isRefounded(sender));
  }

  note(id: ServerId, sender: Sender, hello?: Hello): void {
    const known = this.#reports.get(id);
    if (!known && this.#reports.size >= MAX_REPORTS && !this.#node.isListed(id)) return;
    const isUnchanged = known?.sender.stake === sender.stake && sameHistory(known.sender.history, sender.history);
    if (hello || !isUnchanged) this.#reports.set(id, { id, sender, hello });
  }

  greeted(id: ServerId): boolean {
    return this.#reports.get(id)?.hello !== undefined;
  }

  forgetGreetings(only?: ServerId): void {
    for (const { id, sender } of this.reports) {
      if (id === (only ?? id)) this.#reports.set(id, { id, sender, hello: undefined });
    }
  }

  greet(to: ServerId, wantsReply: boolean): void {
    const { hard, serving, aliveAtMs, out } = this.#node;
    const hello: Hello = { kind: "hello", wantsReply, folder: hard.folder, serving, free: this.isFree, aliveAtMs };
    const other = this.#reports.get(to)?.sender;
    if (other?.version !== 1 || other.history.cluster !== 0) return out.send(to, hello);
    // An empty server of an older release must be able to read that there is data, or it founds a second cluster.
    const sender = { history: { ...hard.history, origin: undefined }, stake: hard.stake, version: 1 };
    out.parcels.push({ to, lane: "control", messages: [hello], sender });
  }

  askAll(): void {
    for (const id of this.#node.connected) this.greet(id, true);
  }

  /** The voters, this server included, that have answered from the folders that hold their seats. */
  livingVoters(): ServerId[] {
    const { id: ownId, hard, membership } = this.#node;
    const folderOf = (id: ServerId): number | undefined => {
      const report = this.#reports.get(id);
      if (id === ownId) return hard.folder;
      return report && sameHistory(report.sender.history, hard.history) ? report.hello?.folder : undefined;
    };
    return (membership?.seats ?? []).filter(({ id, folder }) => folderOf(id) === folder).map(({ id }) => id);
  }

  /** A forming history has no quorum yet, even if its first server is the only voter. */
  hasLivingQuorum(): boolean {
    const { membership, members } = this.#node;
    return membership?.forming === Forming.No && this.livingVoters().length >= majorityOf(members);
  }

  /** A peer that says that this cluster has a quorum, in whichever of its histories. */
  servingPeer(): ServerId | undefined {
    const { cluster } = this.#node.hard.history;
    return this.reports.find(({ sender, hello }) => hello?.serving && sender.history.cluster === cluster)?.id;
  }

  /** The voters that have answered, but not from a folder that holds their seat. */
  votersWithoutData(): ServerId[] {
    const living = this.livingVoters();
    const voters = this.#node.members.filter(({ id, voter }) => voter && !living.includes(id));
    return voters.map(({ id }) => id).filter((id) => this.greeted(id));
  }

  /** Why this server's history should have no leader, if a peer is known to hold a better claim. */
  outranked(): string | undefined {
    const { hard } = this.#node;
    for (const { id, sender } of this.#reports.values()) {
      if (sameHistory(hard.history, sender.history) || !this.#node.isListed(id)) continue;
      if (!holdsData(hard, sender) && holdsData(sender, hard)) {
        const what = sender.stake === Stake.Nothing ? "holds a converted or restored snapshot" : undefined;
        return `server ${id} ${what ?? "belongs to a cluster that has data"}`;
      }
      // A recovery that has served nobody stops no election: if the old quorum is alive, the recovery gives way.
      const isUsedHeir = sender.stake === Stake.Used && descendsFrom(sender.history, hard.history);
      if (isUsedHeir && judge(this.#node.position, sender) === "yield") {
        return `server ${id} belongs to a later force recovery of this cluster`;
      }
    }
    return undefined;
  }
}
