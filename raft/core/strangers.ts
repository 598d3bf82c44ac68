import type { ServerId } from "../types.js";
import { isAt, wantedMembers } from "./file-edits.js";
import { describeHistory, judge, type Sender, Stake } from "./history.js";
import type { Received } from "./io.js";
import { findMember, sameRoles } from "./membership.js";
import { type Append, type Message, STRANGERS_QUESTION } from "./messages.js";
import type { Node } from "./node.js";
import type { Peers } from "./peers.js";
import { NEWEST_VERSION } from "./version.js";

const MAX_LISTED_CLUSTERS = 16;
const NO_NOTE = Buffer.alloc(0);

/** What a server does with messages from another history. Their terms, votes and entries count for nothing here. */
export class Strangers {
  readonly #node: Node;
  readonly #peers: Peers;
  readonly #nonce: number;
  /** The clusters that a server of this one's file has been found to be in. */
  #listedClusters: number[] = [];
  /** The last append that this server would have followed, had it known its cluster for one of those. */
  #waiting: Received | undefined;

  constructor(node: Node, peers: Peers) {
    this.#node = node;
    this.#peers = peers;
    this.#nonce = node.drawId();
  }

  /** Returns the message whose sender's history this server should join, if there is one now. */
  onMessage(received: Received): Received | undefined {
    const node = this.#node;
    const { from, sender, message } = received;
    const isListed = this.#showsListedCluster(received);
    if (isListed && !this.#listedClusters.includes(sender.history.cluster)) {
      this.#listedClusters = [sender.history.cluster, ...this.#listedClusters].slice(0, MAX_LISTED_CLUSTERS);
    }
    const waiting = this.#waiting;
    if (isListed && waiting?.sender.history.cluster === sender.history.cluster) {
      this.#waiting = undefined;
      if (message.kind !== "append") return this.onMessage(waiting);
    }
    const verdict = judge(node.position, sender);
    if (verdict === "foreign") this.#reportForeign(from, sender);
    if (message.kind === "voteRequest" || message.kind === "append") this.#peers.greet(from, false);
    if (message.kind === "append") return this.#joinsFor(received, message) ? received : undefined;
    const showsQuorum = message.kind === "confirmReply" && message.run === node.run;
    return showsQuorum && verdict === "yieldToQuorum" ? received : undefined;
  }

  onIdentify(from: ServerId, nonce: number): void {
    const wanted = wantedMembers(this.#node);
    this.#send(
      from,
      { kind: "identity", nonce, goal: sameRoles(wanted, this.#node.members) ? undefined : wanted },
      false,
    );
  }

  /** A question that could not be sent before can be now. */
  onConnected(id: ServerId): void {
    if (this.#waiting) this.#askIdentity(id);
  }

  onHistoryChanged(): void {
    this.#waiting = undefined;
  }

  #joinsFor(received: Received, { serving, recovering }: Append): boolean {
    const { from, sender } = received;
    const node = this.#node;
    const verdict = judge(node.position, sender);
    if (verdict === "refuse" || (verdict === "keep" && node.hard.stake === Stake.Used && sender.history.epoch > 0)) {
      this.#reportRefusal(from, sender);
    }
    if (verdict !== "yield" && verdict !== "yieldToQuorum") return false;
    // Such a survivor appoints itself in any term, which would break the rule of one leader a term.
    if (recovering && sender.history.origin === undefined) {
      const advice = "Upgrade it, and send it rcvr again";
      node.out.warn(
        `Not joining the force recovery of server ${from}, which runs an older release. ${advice}`,
        "older",
      );
      return false;
    }
    if (!this.#isOfListedCluster(received)) return false;
    if (verdict === "yield") return true;
    if (recovering) {
      const advice = `If that has been given up, send rcvr to server ${from} again`;
      node.out.warn(`Server ${from} is recovering, but this server has joined a later attempt. ${advice}`, "later");
    }
    // This append may have been on its way since before the quorum was lost. An answer to a ReadIndex cannot have been.
    const question = { kind: "confirm", run: node.run, id: STRANGERS_QUESTION, note: NO_NOTE } as const;
    if (serving) node.out.parcels.push({ to: from, lane: "control", messages: [question], sender });
    return false;
  }

  /** Another cluster may still dial this address for a server of its own that had the same id. */
  #isOfListedCluster(received: Received): boolean {
    const { hard, configured, out } = this.#node;
    const { history } = received.sender;
    if (history.cluster === hard.history.cluster || this.#listedClusters.includes(history.cluster)) return true;
    this.#waiting = received;
    for (const { id } of configured) this.#askIdentity(id);
    if (!findMember(configured, received.from)) this.#send(received.from, { kind: "identify", nonce: 0 }, false);
    const text = `Server ${received.from} leads ${describeHistory(history)}. This server joins it only if its config file lists a server of that cluster`;
    out.notices.push({ level: "info", text, topic: `unlisted ${history.cluster}` });
    return false;
  }

  #showsListedCluster({ sender, message, claimsListedAddress }: Received): boolean {
    // Version 1 has no message with which to ask, so there the sender's word for its address must do.
    if (message.kind !== "identity") return claimsListedAddress && sender.version === 1;
    if (message.nonce === this.#nonce) return true;
    // When all members are replaced in one edit, the newcomers' files list none of the old. They are that edit's list.
    const { configured } = this.#node;
    return message.goal?.length === configured.length && configured.every((member) => isAt(member, message.goal));
  }

  #askIdentity(to: ServerId): void {
    const { id, configured } = this.#node;
    if (to !== id && findMember(configured, to)) this.#send(to, { kind: "identify", nonce: this.#nonce }, true);
  }

  /** These messages exist only in the newest format, whatever the cluster version. */
  #send(to: ServerId, message: Message, dialledOnly: boolean): void {
    const { hard, out } = this.#node;
    const sender = { ...hard, version: NEWEST_VERSION };
    out.parcels.push({ to, lane: "control", messages: [message], sender, dialledOnly });
  }

  #reportForeign(from: ServerId, { history }: Sender): void {
    const { hard, out } = this.#node;
    out.warn(
      `Ignoring server ${from}: its data is of ${describeHistory(history)}, and this server's of ${describeHistory(hard.history)}. ` +
        "If they should be one cluster, stop the one with the unwanted data and empty its log and snapshot folders",
      `foreign ${from}`,
    );
  }

  #reportRefusal(from: ServerId, { history }: Sender): void {
    this.#node.out.warn(
      `Not joining the force recovery of server ${from}, ${describeHistory(history)}: this server's cluster has gone on ` +
        "without it. To join it all the same, stop this server and empty its log and snapshot folders",
      `refused ${from}`,
    );
  }
}
