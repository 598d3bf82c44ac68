import { FormatError } from "../codec/binary.js";
import { envelopeFormat } from "../codec/envelope.js";
import { isTakeoverMessage } from "../codec/takeover.js";
import type { Sender } from "../core/history.js";
import type { Output, Parcel } from "../core/io.js";
import { findMember, Forming } from "../core/membership.js";
import type { Envelope, Message } from "../core/messages.js";
import type { PeerAddress } from "../ports.js";
import { isWildcard, type Member, type ServerId } from "../types.js";
import type { CopyPacer } from "./copy-pacer.js";
import type { Host } from "./host.js";

/** Servers that are in no list here are answered too: they may be new members, or be about to found a rival. */
const MAX_GUESTS = 16;
const GUEST_STAY_MS = 30_000;

function payloadsOf(message: Message): readonly { readonly payload: Buffer }[] {
  if (message.kind === "append") return message.entries;
  return message.kind === "forward" ? message.payloads.map((payload) => ({ payload })) : [];
}

/** Between the core and the transport: envelopes, and the list of servers to keep streams to. */
export class Network {
  readonly #host: Host;
  readonly #guests = new Map<ServerId, { address: PeerAddress; heardAtMs: number }>();
  #dialled = new Map<ServerId, PeerAddress>();
  #dialledFor: readonly unknown[] = [];

  constructor(host: Host) {
    this.#host = host;
  }

  /** Returns undefined, with a warning, if the bytes are no envelope. */
  open(from: ServerId, bytes: Buffer, replyAddress: PeerAddress | undefined): Envelope | undefined {
    // Its sender asks again with an envelope.
    if (isTakeoverMessage(bytes)) return undefined;
    try {
      if (from === this.#host.id) throw new FormatError("it has this server's own id");
      const envelope = envelopeFormat.decode(bytes);
      if (replyAddress) this.#noteGuest(from, replyAddress);
      return envelope;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#host.warnSeldom(`garbage ${from}`, `Dropped a message from server ${from}: ${error.message}`);
      return undefined;
    }
  }

  isListedAt(id: ServerId, address: PeerAddress | undefined): boolean {
    const listed = findMember(this.#host.node.configured, id);
    return listed !== undefined && listed.host === address?.host && listed.port === address.port;
  }

  flush(output: Output, pacer: CopyPacer): void {
    this.#dial();
    for (const parcel of output.parcels) {
      if (parcel.lane === "control") this.#send(parcel, output.sender);
      else pacer.add(parcel.messages.flatMap(payloadsOf), () => this.#send(parcel, output.sender));
    }
  }

  #send({ to, lane, messages, sender, dialledOnly }: Parcel, own: Sender): void {
    const host = this.#host;
    const bytes = envelopeFormat.encode({ sender: sender ?? own, messages });
    const isSent = host.transport.send(to, lane, bytes, dialledOnly);
    if (!isSent && lane === "bulk" && host.core.leader) host.step({ kind: "sendFailed", peer: to });
  }

  #noteGuest(id: ServerId, address: PeerAddress): void {
    const { node, runtime } = this.#host;
    if (node.isListed(id)) return;
    const known = this.#guests.get(id)?.address;
    if (!known && this.#guests.size >= MAX_GUESTS) return;
    if (known?.host !== address.host || known.port !== address.port) this.#dialledFor = [];
    this.#guests.set(id, { address, heardAtMs: runtime.monotonicMs() });
  }

  /** A survivor stays in touch with the members that it takes for lost, to learn if they are not. */
  #formerMembers(): readonly Member[] {
    const { membership, log } = this.#host.node;
    if (membership?.forming !== Forming.Recovery) return [];
    return log.memberships.lastFormed?.members ?? [];
  }

  #dial(): void {
    const host = this.#host;
    const { node, core, transport, runtime } = host;
    for (const [id, { heardAtMs }] of this.#guests) {
      if (runtime.monotonicMs() - heardAtMs > GUEST_STAY_MS) this.#guests.delete(id);
    }
    const followers = core.leader?.replication.peers;
    const inputs = [node.membership, node.configured, node.hard.followedMembers, followers?.size, this.#guests.size];
    if (inputs.every((input, at) => input === this.#dialledFor[at])) return;
    this.#dialledFor = inputs;

    // Later ones win.
    const tracked = [...(followers?.values() ?? [])].map((peer) => peer.member);
    const listed = [...node.configured, ...tracked, ...node.members, ...core.overridingAddresses];
    const peers = new Map<ServerId, PeerAddress>(
      this.#formerMembers().map(({ id, host, port }) => [id, { host, port }]),
    );
    for (const [id, { address }] of this.#guests) peers.set(id, address);
    for (const { id, host, port } of listed) {
      peers.set(id, { host: isWildcard(host) ? (peers.get(id)?.host ?? host) : host, port });
    }
    const own = peers.get(node.id);
    peers.delete(node.id);
    for (const id of this.#dialled.keys()) if (!peers.has(id)) host.step({ kind: "disconnected", peer: id });
    this.#dialled = peers;
    transport.setPeers(peers, own);
  }
}
