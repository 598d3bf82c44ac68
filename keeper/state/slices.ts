/**
 * One thread serves every client and Raft's heartbeats, so a request counts its work and pauses after each slice of it.
 * Work is counted and never timed, which keeps the state machine deterministic.
 */
import type { ErrorCode } from "../protocol/codes.js";

/** A few milliseconds. A unit of work is about a tenth of a microsecond. */
export const SLICE_WORK = 32_768;

export const Cost = {
  /** Looking at a node. */
  Visit: 1,
  /** Making a change to a node, committing it or rolling it back. */
  Change: 3,
  /** Decoding a request or a part of one, and finding its node. */
  Request: 4,
  Event: 6,
  /** Setting or removing a watch. */
  Watch: 12,
} as const;

/** The rest of some work. Each `next` does one slice. */
export type Steps<Result = ErrorCode> = Generator<void, Result, void>;

/** Most requests end within their first slice, and never pay for a generator. */
export type Outcome = ErrorCode | Steps;

/** Does all the rest at once, where nobody waits for the thread. */
export function finish<Result = ErrorCode>(outcome: ErrorCode | Steps<Result>): ErrorCode | Result {
  if (typeof outcome === "number") return outcome;
  for (;;) {
    const step = outcome.next();
    if (step.done) return step.value;
  }
}

export class Meter {
  sliceWork = SLICE_WORK;
  /** Since the state was made. */
  total = 0;
  #sliceEnd = Infinity;

  get isSliceOver(): boolean {
    return this.total >= this.#sliceEnd;
  }

  beginSlice(): void {
    this.#sliceEnd = this.total + this.sliceWork;
  }

  add(work: number): void {
    this.total += work;
  }

  /** A request, or a part of one, with the bytes that are checked, hashed and stored for it. */
  addRequest(bytes: number): void {
    this.total += Cost.Request + (bytes >> 5);
  }

  /** A path that is put together from its names, of which there can be one for every two bytes. */
  addPath(bytes: number): void {
    this.total += 3 * Cost.Visit + (bytes >> 3);
  }

  /** A node, with the bytes that are copied from it. */
  addVisit(bytes: number): void {
    this.total += Cost.Visit + (bytes >> 7);
  }
}
