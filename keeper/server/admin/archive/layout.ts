/** The names of an archive's objects. They say all that it takes to plan a restore. docs/formats.md has the layout. */
import type { HistoryId } from "../../../../raft/types.js";

export const LAYOUT_VERSION = 1;
export const HISTORIES = `v${LAYOUT_VERSION}/`;
export const SNAPSHOTS = "snapshots/";
export const LOG = "log/";

/** A state that entries can be applied to: a snapshot, or at index 0 the empty state. */
export interface Base {
  readonly index: number;
  /** No earlier than the time of the entry at `index`. */
  readonly timeMs: number;
  readonly zxid: number;
}

/** A run of log entries. */
export interface Segment {
  readonly first: number;
  readonly last: number;
  readonly firstMs: number;
  readonly lastMs: number;
}

const HISTORY_NAME = /^([\da-f]{12})-(0|[1-9]\d{0,9})-([\da-f]{12})$/;
const SNAPSHOT_KEY = /^snapshots\/(\d{16})-(\d{1,16})-(\d{1,16})\.snap$/;
const SEGMENT_KEY = /^log\/(\d{10})\/(\d{3})\/(\d{3})-(\d{1,16})-(\d{1,16})-(\d{1,16})\.log$/;

const hex = (id: number): string => id.toString(16).padStart(12, "0");
const sortable = (index: number): string => String(index).padStart(16, "0");

export function historyName({ cluster, epoch, branch }: HistoryId): string {
  return `${hex(cluster)}-${epoch}-${hex(branch)}`;
}

export function parseHistoryName(name: string): HistoryId | undefined {
  const match = HISTORY_NAME.exec(name);
  return match
    ? { cluster: parseInt(match[1], 16), epoch: Number(match[2]), branch: parseInt(match[3], 16) }
    : undefined;
}

export function timeInName(timeMs: number): number {
  return Math.max(0, Math.floor(timeMs));
}

export function snapshotKey({ index, timeMs, zxid }: Base): string {
  return `${SNAPSHOTS}${sortable(index)}-${timeMs}-${zxid}.snap`;
}

export function parseSnapshotKey(key: string): Base | undefined {
  const [index, timeMs, zxid] = SNAPSHOT_KEY.exec(key)?.slice(1).map(Number) ?? [];
  const base = { index, timeMs, zxid };
  return index > 0 && snapshotKey(base) === key ? base : undefined;
}

/**
 * Sorts just before the segments that end at `last`. The digits are spread over folders because many stores read a
 * whole folder to list any part of it, and the end of the log is looked up every few seconds.
 */
export function segmentsEndingAt(last: number): string {
  const digits = sortable(last);
  return `${LOG}${digits.slice(0, 10)}/${digits.slice(10, 13)}/${digits.slice(13)}`;
}

export function segmentKey({ first, last, firstMs, lastMs }: Segment): string {
  return `${segmentsEndingAt(last)}-${first}-${firstMs}-${lastMs}.log`;
}

export function parseSegmentKey(key: string): Segment | undefined {
  const match = SEGMENT_KEY.exec(key);
  if (!match) return undefined;
  const [last, first, firstMs, lastMs] = [match.slice(1, 4).join(""), ...match.slice(4)].map(Number);
  const segment = { first, last, firstMs, lastMs };
  return first > 0 && first <= last && segmentKey(segment) === key ? segment : undefined;
}
