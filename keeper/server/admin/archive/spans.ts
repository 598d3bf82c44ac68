/** What can be restored from a history's objects, and what can be deleted. Only their names are needed. */
import type { Base, Segment } from "./layout.js";

export interface Catalog {
  /** By index. */
  readonly snapshots: readonly Base[];
  /** By last index. They may overlap, when two servers have copied the same entries. */
  readonly segments: readonly Segment[];
}

/** Every moment from its first base to its last entry can be restored. */
export interface Span {
  /** Oldest first. */
  readonly bases: Base[];
  /** Each begins no later than the entry after the one before, and ends later. */
  readonly segments: Segment[];
  lastIndex: number;
  lastTimeMs: number;
}

/** Oldest first. A gap lies between any two. */
export function spansOf({ snapshots, segments }: Catalog): Span[] {
  const byStart = segments.toSorted((a, b) => a.first - b.first);
  const empty = byStart.at(0)?.first === 1 ? [{ index: 0, timeMs: byStart[0].firstMs, zxid: 0 }] : [];
  const spans: Span[] = [];
  let next = 0;
  for (const base of [...empty, ...snapshots]) {
    let span = spans.at(-1);
    if (span === undefined || base.index > span.lastIndex) {
      spans.push((span = { bases: [], segments: [], lastIndex: base.index, lastTimeMs: base.timeMs }));
    }
    span.bases.push(base);
    for (; next < byStart.length && byStart[next].first <= span.lastIndex + 1; next++) {
      const segment = byStart[next];
      if (segment.last <= span.lastIndex) continue;
      span.segments.push(segment);
      span.lastIndex = segment.last;
      span.lastTimeMs = segment.lastMs;
    }
  }
  return spans;
}

/**
 * What no restore to `sinceMs` or later needs: all before the newest snapshot that is old enough to start from. The
 * segment with that snapshot's own entry stays, since it may be the one that shows where the log ends.
 */
export function obsolete({ snapshots, segments }: Catalog, sinceMs: number): Catalog {
  // Clocks can step back. A restore stops at the first entry that is too late, so nothing after one such counts.
  const tooLate = segments.reduce(
    (index, { first, firstMs, lastMs }) => (Math.max(firstMs, lastMs) > sinceMs ? Math.min(index, first) : index),
    Infinity,
  );
  const keptIndex = snapshots.findLast(({ index, timeMs }) => timeMs <= sinceMs && index < tooLate)?.index ?? 0;
  return {
    snapshots: snapshots.filter(({ index }) => index < keptIndex),
    segments: segments.filter(({ last }) => last < keptIndex),
  };
}
