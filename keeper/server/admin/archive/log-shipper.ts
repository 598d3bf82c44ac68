import type { Logger } from "../../../../raft/ports.js";
import type { CommittedLog, Entry } from "../../../../raft/types.js";
import type { ArchivedHistory } from "./archived-history.js";
import { type Segment, timeInName } from "./layout.js";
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
  /** The last of this server's entries that the archive had, when it last looked or wrote. */
  archivedIndex = 0;
  /** Whether the archive's log was a part of this server's, when it last looked. Nothing may be stored otherwise. */
  isInStep = false;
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
      const segments = await archive.lastSegments(this.archivedIndex || goal);
      const end = segments.at(-1)?.last ?? 0;
      const { lastIndex } = log;
      await this.#requireSameLog(segments, lastIndex);
      // A follower can be behind the archive for any time. A leader that stays behind it must show that as a delay.
      this.isInStep = end <= lastIndex;
      if (!this.isInStep && insists) return false;
      const hasMoved = end > this.archivedIndex;
      if (hasMoved) this.#otherShippedAtMs = nowMs();
      this.#reach(Math.min(end, lastIndex));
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

  /**
   * Servers that are started from an older copy of their folders keep the history's name, and reuse its indexes:
   *   archive: 1 2 3 4      the copy: 1 2, and then 3' 4' 5'
   * If they added entry 5', a restore would give the writes of 3 and 4, and lack those of 3' and 4'.
   */
  async #requireSameLog(segments: readonly Segment[], lastIndex: number): Promise<void> {
    const { archive, log } = this.#options;
    const segment = segments.findLast(({ first }) => first <= lastIndex);
    if (segment === undefined) return;
    // A segment's name has the times of its first and last entry.
    const [index, timeMs] =
      segment.last <= lastIndex ? [segment.last, segment.lastMs] : [segment.first, segment.firstMs];
    const own = (await log.read(index, index)).at(0);
    if (own === undefined || timeInName(own.timeMs) === timeMs) return;
    this.isInStep = false;
    requireHistory(log, archive.name);
    throw new Error(
      `its entry ${index} is not this server's. Either this cluster or another one that writes there was started ` +
        `from a copy of the data folders. Give it another archive, or move the folder of history ${archive.name} away`,
    );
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
