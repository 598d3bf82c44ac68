const JOBS_PER_TURN = 32;

/**
 * Greeting or closing a socket costs some tens of microseconds, and thousands come or go at once when a server or a
 * client's host dies. So each turn does only a few.
 */
export class TurnQuota {
  readonly #waiting: (() => void)[] = [];
  #doneThisTurn = 0;

  /** Runs `job` now, or else calls `putOff` and runs it in a later turn. */
  run(job: () => void, putOff?: () => void): void {
    if (this.#doneThisTurn === 0) setImmediate(this.#nextTurn);
    if (this.#doneThisTurn++ < JOBS_PER_TURN) return job();
    putOff?.();
    this.#waiting.push(job);
  }

  readonly #nextTurn = (): void => {
    this.#doneThisTurn = 0;
    for (const job of this.#waiting.splice(0, JOBS_PER_TURN)) this.run(job);
  };
}
