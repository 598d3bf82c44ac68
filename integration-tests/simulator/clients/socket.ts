import type { ClientSocket, SocketEvents } from "../../../keeper/server/connections/socket.js";
import type { Run } from "../cluster/server.js";
import type { Action } from "../world/clock.js";
import type { World } from "../world/world.js";

/** Replies must not take long: the time that one spends on its way is time for which a client trusts it too long. */
const LONGEST_LATENCY_MS = 2;

export interface SocketUser {
  onData(bytes: Buffer): void;
  onClose(): void;
}

/** A TCP connection from a client to one run of a server, which sees it as a `ClientSocket`. */
export class Socket implements ClientSocket {
  readonly remote: string;
  readonly identities = [];
  readonly unsentBytes = 0;
  /** Nothing more arrives at either end, not even the news that the other has closed. */
  severed = false;
  readonly #world: World;
  readonly #run: Run;
  readonly #latencyMs: number;
  #user: SocketUser | undefined;
  #events: SocketEvents | undefined;
  #paused = false;
  #unread: Buffer[] = [];

  constructor(world: World, run: Run, remote: string, user: SocketUser) {
    this.#world = world;
    this.#run = run;
    this.remote = remote;
    this.#user = user;
    this.#latencyMs = world.random.scaled(0.1, LONGEST_LATENCY_MS);
    run.sockets.add(this);
    this.#toServer(() => (this.#events = run.replica.clients.accept(this)));
  }

  /** The client's `write`. */
  send(bytes: Buffer): void {
    this.#toServer(() => {
      this.#unread.push(bytes);
      this.#read();
    });
  }

  /** The client's `destroy`. */
  hangUp(): void {
    this.#user = undefined;
    this.#toServer(() => this.#closeServerEnd());
  }

  write(bytes: Buffer): void {
    if (this.#run.sockets.has(this)) this.#toClient(() => this.#user?.onData(bytes));
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    if (this.#unread.length > 0) this.#run.process.deliverAt(this.#world.nowMs, () => this.#read());
  }

  end(): void {
    this.destroy();
  }

  destroy(): void {
    if (!this.#run.sockets.delete(this)) return;
    this.#toClient(() => this.#user?.onClose());
    this.#run.process.deliverAt(this.#world.nowMs, () => this.#closeServerEnd());
  }

  #read(): void {
    if (this.#paused || this.#unread.length === 0 || !this.#run.sockets.has(this)) return;
    this.#events?.onData(Buffer.concat(this.#unread.splice(0)));
  }

  #closeServerEnd(): void {
    const events = this.#events;
    this.#events = undefined;
    this.#run.sockets.delete(this);
    events?.onClose();
  }

  #toServer(action: Action): void {
    if (!this.severed) this.#run.process.deliverAt(this.#world.nowMs + this.#latencyMs, action);
  }

  #toClient(action: Action): void {
    if (!this.severed) this.#world.clock.after(this.#latencyMs, action);
  }
}
