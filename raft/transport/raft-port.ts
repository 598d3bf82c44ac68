import type { X509Certificate } from "node:crypto";
import { createServer, type Server, type Socket } from "node:net";
import type { SecureContextOptions } from "node:tls";
import type { Lane } from "../ports.js";
import type { ServerId } from "../types.js";
import type { Keyring } from "./challenge.js";
import { answer, type Greeting } from "./grpc.js";
import { FLUSH_TIMEOUT_MS, LaneStream, type LaneOwner, type Lanes } from "./lane-stream.js";
import { watchSilence } from "./silence.js";
import { certificateOf, TlsGate } from "./tls.js";
import { detectTls } from "./unify.js";

/** Connections that have not yet passed every check. A peer's stays one for a few round trips. */
export const MAX_UNIDENTIFIED = 64;
/** Two for each server that calls. */
export const MAX_IDENTIFIED = 64;
const IDENTIFY_TIMEOUT_MS = 5000;

export interface RaftPortOwner {
  readonly id: ServerId;
  readonly instance: string;
  readonly tls: (() => SecureContextOptions) | undefined;
  readonly acceptsPlain: boolean;
  readonly keyring: Keyring | undefined;
  /** Rejects, with the reason, if the certificate is not that peer's. */
  readonly checkName: ((certificate: X509Certificate, peer: ServerId, ip: string) => Promise<unknown>) | undefined;
  isMember(peer: ServerId): boolean;
  laneOwner(peer: ServerId): LaneOwner;
  /** Both lanes from this peer are open, and one of them is new. */
  onOpened(peer: ServerId): void;
  onClosed(peer: ServerId, lane: Lane): void;
  onRefused(reason: string): void;
}

interface Caller extends Greeting {
  readonly stream: LaneStream;
}

/** The connections that others open to this server. Their number is bounded, and a newcomer always finds room. */
export class RaftPort {
  readonly #owner: RaftPortOwner;
  readonly #gate: TlsGate | undefined;
  /** With their deadlines. Like `#identified`, the oldest comes first. */
  readonly #unidentified = new Map<Socket, NodeJS.Timeout>();
  readonly #identified = new Map<Socket, Caller>();
  /** The newest stream of each lane. */
  readonly #lanes = new Map<ServerId, Partial<Lanes>>();

  constructor(owner: RaftPortOwner) {
    this.#owner = owner;
    this.#gate =
      owner.tls && new TlsGate(owner.tls, (socket, secured) => this.#serve(socket, secured), owner.onRefused);
  }

  createListener(): Server {
    return createServer({ noDelay: true }, (socket) => this.#admit(socket));
  }

  lanesFrom(peer: ServerId): Partial<Lanes> | undefined {
    return this.#lanes.get(peer);
  }

  /** Undefined unless both are open. The result is another object whenever either has been replaced. */
  bothLanesFrom(peer: ServerId): Partial<Lanes> | undefined {
    const lanes = this.#lanes.get(peer);
    return lanes?.control && lanes.bulk ? lanes : undefined;
  }

  /** The greeting of the newest control stream from this peer. */
  greetingFrom(peer: ServerId): Greeting | undefined {
    const stream = this.#lanes.get(peer)?.control;
    return stream && [...this.#identified.values()].find((caller) => caller.stream === stream);
  }

  /** The sockets of the newest streams from this run of the peer. */
  socketsFrom(peer: ServerId, instance: string): Socket[] {
    return [...this.#identified]
      .filter(([, caller]) => caller.from === peer && caller.instance === instance && this.#isNewest(caller))
      .map(([socket]) => socket);
  }

  /** Ends every stream, at which a peer hangs up. Resolves once all have, which may be never. */
  async end(): Promise<void> {
    const hungUp = [...this.#identified].map(([socket, { stream }]) => {
      stream.end();
      return new Promise((resolve) => socket.once("close", resolve));
    });
    await Promise.all(hungUp);
  }

  destroy(): void {
    for (const socket of [...this.#unidentified.keys(), ...this.#identified.keys()]) this.#drop(socket);
  }

  #admit(socket: Socket): void {
    if (this.#unidentified.size >= MAX_UNIDENTIFIED) {
      this.#owner.onRefused(`it was the oldest of ${MAX_UNIDENTIFIED} that have not identified themselves as peers`);
      const [oldest] = this.#unidentified.keys();
      this.#drop(oldest);
    }
    const deadline = setTimeout(() => this.#drop(socket), IDENTIFY_TIMEOUT_MS);
    this.#unidentified.set(socket, deadline);
    socket.on("error", () => this.#drop(socket)).on("close", () => this.#drop(socket));
    const gate = this.#gate;
    if (gate === undefined) this.#serve(socket, socket);
    else if (!this.#owner.acceptsPlain) gate.admit(socket);
    else detectTls(socket, (isTls) => (isTls ? gate.admit(socket) : this.#serve(socket, socket)));
  }

  /** `secured` is TLS over `socket`, or `socket` itself. */
  #serve(socket: Socket, secured: Socket): void {
    const { id, instance, keyring, checkName } = this.#owner;
    const certificate = checkName && certificateOf(secured);
    const ip = (socket.remoteAddress ?? "").replace(/^::ffff:(?=\d+\.)/, "");
    const vet = certificate && ((peer: ServerId): Promise<unknown> => checkName(certificate, peer, ip));
    try {
      answer(
        secured,
        { id, instance, keyring, vet },
        {
          onAccepted: (channel, greeting) => {
            if (!this.#unidentified.has(socket)) return;
            this.#identify(socket, {
              ...greeting,
              stream: new LaneStream(channel, this.#owner.laneOwner(greeting.from)),
            });
          },
          onEnded: () => this.#retire(socket),
          onRefused: this.#owner.onRefused,
        },
      );
    } catch (error) {
      // Such as EMFILE while gRPC is loaded.
      this.#owner.onRefused((error as Error).message);
      this.#drop(socket);
    }
  }

  #identify(socket: Socket, caller: Caller): void {
    clearTimeout(this.#unidentified.get(socket));
    this.#unidentified.delete(socket);
    this.#identified.set(socket, caller);
    const stopWatching = watchSilence(
      () => socket.bytesRead,
      () => this.#drop(socket),
    );
    socket.once("close", stopWatching);

    const lanes = { ...this.#lanes.get(caller.from), [caller.lane]: caller.stream };
    this.#lanes.set(caller.from, lanes);
    if (this.#identified.size > MAX_IDENTIFIED) this.#makeRoom();
    if (lanes.control && lanes.bulk) this.#owner.onOpened(caller.from);
  }

  /** Drops the oldest connection that is not a member's newest on its lane. */
  #makeRoom(): void {
    for (const [socket, caller] of this.#identified) {
      if (this.#owner.isMember(caller.from) && this.#isNewest(caller)) continue;
      this.#owner.onRefused(`it was the oldest of ${MAX_IDENTIFIED} streams that no member needs`);
      return this.#drop(socket);
    }
  }

  #isNewest({ from, lane, stream }: Caller): boolean {
    return this.#lanes.get(from)?.[lane] === stream;
  }

  /** The call has ended. The socket stays for a moment, so that what is queued for the caller can reach it. */
  #retire(socket: Socket): void {
    const caller = this.#identified.get(socket);
    if (caller === undefined) return;
    setTimeout(() => this.#drop(socket), FLUSH_TIMEOUT_MS).unref();
    this.#forget(caller);
  }

  #drop(socket: Socket): void {
    const caller = this.#identified.get(socket);
    clearTimeout(this.#unidentified.get(socket));
    this.#unidentified.delete(socket);
    this.#identified.delete(socket);
    socket.destroy();
    if (caller !== undefined) this.#forget(caller);
  }

  #forget(caller: Caller): void {
    caller.stream.end();
    if (!this.#isNewest(caller)) return;
    const { from, lane } = caller;
    const rest = { ...this.#lanes.get(from), [lane]: undefined };
    const other = rest.control ?? rest.bulk;
    if (other === undefined) this.#lanes.delete(from);
    else this.#lanes.set(from, rest);
    // The caller may not know that this lane is gone, and send into it for ever. Closing the other one tells it.
    for (const [socket, { stream }] of this.#identified) {
      if (stream === other) setTimeout(() => this.#drop(socket), FLUSH_TIMEOUT_MS).unref();
    }
    this.#owner.onClosed(from, lane);
  }
}
