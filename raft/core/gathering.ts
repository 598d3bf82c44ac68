import type { ServerId } from "../types.js";
import type { Replica } from "./replica.js";

/** No proposal is held for longer, for either reason. So distant followers still get a pipeline. */
const LONGEST_WAIT_MS = 5;
/** A proposal waits for a server's regulars for this many commit times. Missing an entry would cost them about as much. */
const PATIENCE_COMMITS = 2;
/** Regulars that are not back this long after their commit are not expected any more. */
const LONGEST_ABSENCE_MS = 10;
/** This many requests are worth a round of their own, and the next can be gathered while it is under way. */
const ENOUGH_REQUESTS = 64;
/** The share of each commit in the usual commit time. */
const SMOOTHING = 1 / 8;

interface Uncommitted {
  readonly index: number;
  readonly atMs: number;
  /** The servers that have writes of regulars in it. */
  readonly returning: readonly ServerId[];
}

/**
 * When a leader makes its next entry. A round costs far more than a request in it, so proposals wait for the entry under
 * way to commit, and then for the servers whose regulars it has answered: clients that write again at once.
 */
export class Gathering {
  readonly #replica: Replica;
  readonly #uncommitted: Uncommitted[] = [];
  #returning: ServerId[] = [];
  /** By when each server should be back. That is brought forward once another proposal waits for it. */
  readonly #away = new Map<ServerId, number>();
  /** These were not back in time last, so a distant server does not set the pace of near ones. */
  readonly #late = new Set<ServerId>();
  #usualCommitMs = 0;

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  onProposal(from: ServerId, hasRegulars: boolean): void {
    if (hasRegulars && !this.#returning.includes(from)) this.#returning.push(from);
    const dueMs = this.#away.get(from);
    if (dueMs === undefined) return;
    this.#away.delete(from);
    if (this.#replica.nowMs > dueMs) this.#late.add(from);
    else this.#late.delete(from);
  }

  onAppend(index: number): void {
    this.#uncommitted.push({ index, atMs: this.#replica.nowMs, returning: this.#returning });
    this.#returning = [];
  }

  onCommit(index: number): void {
    const { nowMs, metrics } = this.#replica;
    while (this.#uncommitted[0]?.index <= index) {
      const { atMs, returning } = this.#uncommitted.shift()!;
      metrics.onCommit(nowMs - atMs);
      this.#usualCommitMs += (nowMs - atMs - this.#usualCommitMs) * SMOOTHING;
      for (const id of returning) this.#away.set(id, nowMs + LONGEST_ABSENCE_MS);
    }
  }

  /** Until when proposals with this many requests should wait. */
  holdUntilMs(requests: number): number {
    const last = this.#uncommitted.at(-1);
    if (last) return last.atMs + LONGEST_WAIT_MS;
    let untilMs = -Infinity;
    if (requests >= ENOUGH_REQUESTS) return untilMs;
    const latestMs = this.#replica.nowMs + Math.min(LONGEST_WAIT_MS, PATIENCE_COMMITS * this.#usualCommitMs);
    for (const [id, plannedMs] of this.#away) {
      const dueMs = Math.min(plannedMs, latestMs);
      this.#away.set(id, dueMs);
      if (!this.#late.has(id)) untilMs = Math.max(untilMs, dueMs);
    }
    return untilMs;
  }
}
