import type { Lane, PeerAddress } from "../ports.js";
import type { ServerId } from "../types.js";
import type { Lanes } from "./lane-stream.js";
import { Link, type LinkOwner } from "./link.js";
import type { RaftPort } from "./raft-port.js";

/** How long a report waits for the peer's own streams, since each report may make Raft send a large entry again. */
const PEER_DIALS_WITHIN_MS = 500;

export interface RouteOwner extends Omit<LinkOwner, "bytesFrom" | "onUp" | "onDown"> {
  onConnected(): void;
  onDisconnected(): void;
}

/**
 * Chooses the streams on which messages go to a listed peer, and reports each change. In order of preference:
 *
 * 1. The streams that the peer opened, if they come from the very process that our link has reached at its address.
 *    Only a gRPC caller can offer a wide window, and without one a stream carries 64 KiB in each round trip.
 * 2. Our link. A peer of the previous release offers its wide window there.
 * 3. While the link is down, any streams opened in the peer's name, so that one wrong address stops nothing.
 */
export class Route {
  readonly #peer: ServerId;
  readonly #port: RaftPort;
  readonly #owner: RouteOwner;
  readonly #link: Link;
  /** Of the process that the link has reached. */
  #instance: string | undefined;
  #lanes: Partial<Lanes> | undefined;
  /** The third choice, once it has been reported. */
  #fallback: Partial<Lanes> | undefined;
  #report: NodeJS.Timeout | undefined;

  constructor(peer: ServerId, address: PeerAddress, port: RaftPort, owner: RouteOwner) {
    this.#peer = peer;
    this.#port = port;
    this.#owner = owner;
    this.#link = new Link(peer, address, {
      ...owner,
      bytesFrom: (instance) => port.socketsFrom(peer, instance).reduce((sum, { bytesRead }) => sum + bytesRead, 0),
      onUp: (instance) => {
        this.#instance = instance;
        this.#choose();
      },
      onDown: (wasUp) => this.#onLinkDown(wasUp),
    });
  }

  get address(): PeerAddress {
    return this.#link.address;
  }

  /** The first or the second choice. Undefined while the link is down. */
  get lanes(): Partial<Lanes> | undefined {
    return this.#lanes;
  }

  /** Of the process that `lanes` lead to. The previous release has none. */
  get instance(): string | undefined {
    return this.#instance;
  }

  onIncomingOpened(): void {
    if (this.#lanes === undefined) this.#link.retryNow();
    else this.#choose();
  }

  onIncomingClosed(lane: Lane): void {
    if (this.#lanes !== undefined) this.#choose();
    else if (lane === "control") this.#owner.onDisconnected();
  }

  /** Resolves once the peer has read what was queued on the link, which may be never. */
  end(): Promise<void> {
    clearTimeout(this.#report);
    return this.#link.end();
  }

  destroy(): void {
    clearTimeout(this.#report);
    this.#link.destroy();
    this.#lanes = undefined;
  }

  #choose(): void {
    const instance = this.#instance;
    const hasDialled = instance !== undefined && this.#port.socketsFrom(this.#peer, instance).length === 2;
    const lanes = hasDialled ? this.#port.lanesFrom(this.#peer) : this.#link.lanes;
    if (lanes === this.#lanes) return;
    this.#lanes = lanes;
    clearTimeout(this.#report);
    if (hasDialled || instance === undefined) this.#owner.onConnected();
    else this.#report = setTimeout(() => this.#owner.onConnected(), PEER_DIALS_WITHIN_MS);
  }

  #onLinkDown(wasUp: boolean): void {
    clearTimeout(this.#report);
    this.#lanes = undefined;
    const reported = this.#fallback;
    // A break is reported even if the peer's streams still look open, since it is the first sign of a crash.
    this.#fallback = wasUp ? undefined : this.#port.bothLanesFrom(this.#peer);
    if (this.#fallback === undefined) this.#owner.onDisconnected();
    else if (this.#fallback !== reported) this.#owner.onConnected();
  }
}
