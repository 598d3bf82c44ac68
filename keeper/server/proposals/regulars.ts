/** No write is held for longer, however long writes take. */
const LONGEST_WAIT_MS = 5;
/** This many prompt returns in a row make a regular. */
const REGULAR_STREAK = 4;
/** A wait in vain undoes about as much as this many good ones gain. */
const VAIN_WAIT_COST = 8;
const MAX_CREDIT = 3 * VAIN_WAIT_COST;
/** Once waiting has stopped paying, nobody is a regular for this long. */
const PAUSE_MS = 250;

/** How promptly one connection sends a write once its last has been answered. */
export class Habit {
  streak = 0;
  /** Set from an answer until the next write. */
  dueMs: number | undefined = undefined;
  /** The number of the wait that counts on it. */
  wait = 0;
}

/**
 * Clients that write again as soon as they are answered. Left alone they drift apart, and each then sits out the round
 * of the others. So a batch waits for those that are about to come back, and one round serves them all.
 */
export class Regulars {
  #wait = 1;
  #awaited = 0;
  #untilMs = -Infinity;
  #credit = MAX_CREDIT;
  #pausedUntilMs = -Infinity;

  /** How much longer to wait for regulars that have been answered. 0 if all are back, or their time is up. */
  waitMs(nowMs: number): number {
    if (nowMs >= this.#untilMs) this.giveUp(nowMs);
    return this.#awaited > 0 ? this.#untilMs - nowMs : 0;
  }

  /** A connection's last write has been answered. It is prompt if it is back within the time that this took. */
  onAnswered(habit: Habit, receivedAtMs: number, nowMs: number): void {
    habit.dueMs = nowMs + Math.min(nowMs - receivedAtMs, LONGEST_WAIT_MS);
    if (nowMs > this.#untilMs) this.giveUp(nowMs);
    if (!this.#isRegular(habit, nowMs)) return;
    habit.wait = this.#wait;
    this.#untilMs = this.#awaited++ === 0 ? habit.dueMs : Math.max(this.#untilMs, habit.dueMs);
  }

  /** Returns whether the write is a regular's. */
  onWrite(habit: Habit, receivedAtMs: number): boolean {
    if (habit.dueMs === undefined) return false;
    if (receivedAtMs > this.#untilMs) this.giveUp(receivedAtMs);
    if (habit.wait === this.#wait && --this.#awaited === 0) this.#credit = Math.min(this.#credit + 1, MAX_CREDIT);
    habit.streak = receivedAtMs <= habit.dueMs ? habit.streak + 1 : 0;
    habit.dueMs = undefined;
    habit.wait = 0;
    return this.#isRegular(habit, receivedAtMs);
  }

  /** Stops counting on those that are not back. */
  giveUp(nowMs: number): void {
    if (this.#awaited === 0) return;
    this.#awaited = 0;
    this.#wait++;
    if (this.#credit < VAIN_WAIT_COST) this.#pausedUntilMs = nowMs + PAUSE_MS;
    this.#credit = Math.max(0, this.#credit - VAIN_WAIT_COST);
  }

  #isRegular(habit: Habit, nowMs: number): boolean {
    return habit.streak >= REGULAR_STREAK && nowMs >= this.#pausedUntilMs;
  }
}
