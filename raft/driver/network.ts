import { FormatError } from "../codec/binary.js";
import { envelopeFormat } from "../codec/envelope.js";
import { findMember } from "../core/membership.js";
import type { DriverMessage } from "../core/messages.js";
import { overridingAddresses } from "../core/reconfiguration.js";
import type { PeerAddress } from "../ports.js";
import type { ServerId } from "../types.js";
import type { Host } from "./host.js";

/** Servers that are in no list here are answered too: they may be new members, or be about to found a rival. */
const MAX_GUESTS = 16;
const GUEST_STAY_MS = 30_000;

/** Between the core and the transport: envelopes, and the list of servers to keep streams to. */
export class Network {
  readonly #host: Host;
  readonly #guests = new Map<ServerId, { address: PeerAddress; heardAtMs: number }>();
  #dialled = new Map<ServerId, PeerAddress>();
  #dialledFor: readonly unknown[] = [];

  constructor(host: Host) {
    this.#host = host;
  }

  receive(from: ServerId, bytes: Buffer, replyAddress: PeerAddress | undefined): DriverMessage[] {
    const { replica, core } = this.#host;
    try {
      if (from === replica.id) throw new FormatError("it has this server's own id");
      const envelope = envelopeFormat.decode(bytes);
      if (replyAddress) this.#noteGuest(from, replyAddress);
      return core.receive(from, envelope);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      replica.warnSeldom(`garbage ${from}`, `Dropped a message from server ${from}: ${error.message}`);
      return [];
    }
  }

  /** Returns whether there was anything to send. */
  flush(): boolean {
    const { replica, core, transport } = this.#host;
    this.#dial();
    const sender = replica.hard;
    const parcels = replica.takeParcels();
    for (const { to, lane, messages } of parcels) {
      if (transport.send(to, lane, envelopeFormat.encode({ sender, messages }))) continue;
      core.leader?.replication.peers.get(to)?.interrupt();
    }
    return parcels.length > 0;
  }

  #noteGuest(id: ServerId, address: PeerAddress): void {
    const { members, configured, nowMs } = this.#host.replica;
    if (findMember(members, id) ?? findMember(configured, id)) return;
    const known = this.#guests.get(id)?.address;
    if (!known && this.#guests.size >= MAX_GUESTS) return;
    if (known?.host !== address.host || known.port !== address.port) this.#dialledFor = [];
    this.#guests.set(id, { address, heardAtMs: nowMs });
  }

  #dial(): void {
    const { replica, core, transport } = this.#host;
    for (const [id, { heardAtMs }] of this.#guests) {
      if (replica.nowMs - heardAtMs > GUEST_STAY_MS) this.#guests.delete(id);
    }
    const followers = core.leader?.replication.peers;
    const inputs = [
      replica.members,
      replica.configured,
      replica.hard.followedMembers,
      followers?.size,
      this.#guests.size,
    ];
    if (inputs.every((input, at) => input === this.#dialledFor[at])) return;
    this.#dialledFor = inputs;

    // Later ones win.
    const tracked = [...(followers?.values() ?? [])].map((peer) => peer.member);
    const listed = [...replica.configured, ...tracked, ...replica.members, ...overridingAddresses(replica)];
    const peers = new Map([...this.#guests].map(([id, { address }]) => [id, address]));
    for (const { id, host, port } of listed) peers.set(id, { host, port });
    const own = peers.get(replica.id);
    peers.delete(replica.id);
    for (const id of this.#dialled.keys()) if (!peers.has(id)) core.onDisconnected(id);
    this.#dialled = peers;
    transport.setPeers(peers, own);
  }
}
