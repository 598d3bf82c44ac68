const CLOSES_PER_TURN = 128;

interface Closable {
  pause(): void;
  destroy(): void;
}

/** Closing a socket costs the system some tens of microseconds, and thousands go at once when a client's host does. */
export class Closer {
  readonly #waiting: Closable[] = [];
  #closedThisTurn = 0;

  close(socket: Closable): void {
    if (this.#closedThisTurn === 0) setImmediate(this.#nextTurn);
    if (this.#closedThisTurn++ < CLOSES_PER_TURN) return socket.destroy();
    socket.pause();
    this.#waiting.push(socket);
  }

  readonly #nextTurn = (): void => {
    this.#closedThisTurn = 0;
    for (const socket of this.#waiting.splice(0, CLOSES_PER_TURN)) this.close(socket);
  };
}
