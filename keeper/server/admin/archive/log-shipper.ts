import type { Logger } from "../../../../raft/ports.js";
import type { CommittedLog, Entry } from "../../../../raft/types.js";
import type { ArchivedHistory } from "./archived-history.js";
import { bytesOfRun } from "./segment.js";
import { requireHistory } from "./source.js";

/** How long entries gather before the leader copies them. Each object costs money, however small. */
const LEADER_WAIT_MS = 2000;
/** Any other server copies them after this long, in case the leader is gone or cannot reach the store. */
const FOLLOWER_WAIT_MS = 5000;
/** It leaves the work to a server that it has seen at it this recently. */
const DEFER_MS = 3000;
/** A server that lacks the archive's next entry gives the others this long to supply it. */
const GAP_WAIT_MS = 15_000;
const SEGMENT_BYTES = 8 * 1024 * 1024;
const MAX_MARKS = 3600;

interface ShipperOptions {
  readonly archive: ArchivedHistory;
  readonly log: CommittedLog;
  readonly logger: Logger;
  /** A monotonic clock. */
  nowMs(): number;
  /** Entries were stored that follow none in the archive, so a restore needs a snapshot to use them. */
  onNewRun(isAfterGap: boolean): void;
}

/**
 * Copies one history's committed entries to the archive. The archive itself says where it ends, so the servers need
 * not agree on anything. Two that copy at once store the same entries twice, which a reader allows for.
 */
export class LogShipper {
  /** The archive's last entry, when this server last looked or wrote. */
  archivedIndex = 0;
  /** When this server last stored a segment. */
  shippedAtMs = -Infinity;

  readonly #options: ShipperOptions;
  /** When the entries up to each index were first seen committed. Oldest first, and all beyond `archivedIndex`. */
  #marks: { index: number; readonly atMs: number }[] = [];
  #otherShippedAtMs = -Infinity;
  #lackingSinceMs: number | undefined;

  constructor(options: ShipperOptions) {
    this.#options = options;
  }

  /** How long the oldest entry that is not known to be archived has waited. */
  get lagMs(): number {
    return this.#marks.length === 0 ? 0 : this.#options.nowMs() - this.#marks[0].atMs;
  }

  /** Call it once a second. */
  noteCommits(): void {
    const index = this.#options.log.lastIndex;
    if (index <= (this.#marks.at(-1)?.index ?? this.archivedIndex)) return;
    if (this.#marks.length < MAX_MARKS) this.#marks.push({ index, atMs: this.#options.nowMs() });
    else this.#marks[MAX_MARKS - 1].index = index;
  }

  isDue(isLeader: boolean): boolean {
    if (isLeader) return this.lagMs >= LEADER_WAIT_MS;
    return this.lagMs >= FOLLOWER_WAIT_MS && this.#options.nowMs() >= this.#otherShippedAtMs + DEFER_MS;
  }

  /**
   * Copies what is committed now. Unless `insists`, it stops on finding that another server has added to the archive.
   * Returns false if it waits for entries that this server lacks.
   */
  async ship(insists: boolean): Promise<boolean> {
    const { archive, log, nowMs } = this.#options;
    const goal = log.lastIndex;
    while (this.archivedIndex < goal) {
      // Cleared first, because the wait for the others counts only while the store answers.
      const lackingSinceMs = this.#lackingSinceMs;
      this.#lackingSinceMs = undefined;
      const end = (await archive.lastSegment(this.archivedIndex || goal))?.last ?? 0;
      const hasMoved = end > this.archivedIndex;
      if (hasMoved) this.#otherShippedAtMs = nowMs();
      this.#reach(end);
      if (end >= goal || (hasMoved && !insists)) return true;

      // A server that caught up from a snapshot and was then elected lacks entries that the others still hold:
      //   archive: 1 2      a: 1 2 3 4 5      b, the leader: snapshot of 4, and 5
      // If b stored entry 5 at once, a would take the archive for complete and trim 3 and 4.
      if (end > 0 && end + 1 < log.firstIndex) {
        this.#lackingSinceMs = (hasMoved ? undefined : lackingSinceMs) ?? nowMs();
        if (nowMs() < this.#lackingSinceMs + GAP_WAIT_MS) return false;
      }
      if (!(await this.#shipSegment(Math.max(end + 1, log.firstIndex), goal))) return false;
    }
    return true;
  }

  async #shipSegment(first: number, goal: number): Promise<boolean> {
    const { archive, log, logger, nowMs, onNewRun } = this.#options;
    const runs: Entry[][] = [];
    for (let next = first, bytes = 0; next <= goal && bytes < SEGMENT_BYTES;) {
      const run = await log.read(next);
      if (run.length === 0) break;
      runs.push(run);
      next += run.length;
      bytes += bytesOfRun(run);
    }
    if (runs.length === 0) return false;
    requireHistory(log, archive.name);
    const { last } = await archive.putSegment(runs);

    const end = this.archivedIndex;
    const isAfterGap = end > 0 && first > end + 1;
    if (isAfterGap) {
      logger.error(
        `The archive lacks log entries ${end + 1} to ${first - 1}, which this server no longer holds. ` +
          "No moment from there to the next snapshot can be restored",
      );
    }
    if (end === 0 || isAfterGap) onNewRun(isAfterGap);
    this.shippedAtMs = nowMs();
    this.#lackingSinceMs = undefined;
    this.#reach(last);
    return true;
  }

  #reach(index: number): void {
    this.archivedIndex = index;
    this.#marks = this.#marks.filter((mark) => mark.index > index);
  }
}
