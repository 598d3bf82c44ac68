/** Keeps a snapshot in the archive that its log can be applied to, and deletes what no restore needs any more. */
import { DamagedFileError, readPieces, realFileSystem } from "../../../../snapshot/index.js";
import { SectionDecoder, SNAPSHOT_FORMAT, type SnapshotFile } from "../../../../snapshot/index.js";
import { type ArchivedHistory, historiesIn } from "./archived-history.js";
import { type Base, parseHistoryName, timeInName } from "./layout.js";
import { type ArchiveSource, requireHistory } from "./source.js";
import { obsolete, spansOf } from "./spans.js";

/** This bounds the log that a restore replays. */
const MAX_SNAPSHOT_INTERVAL_MS = 6 * 3_600_000;
const SEGMENTS_PER_STEP = 1000;

/** The log can be deleted only up to a snapshot, so the archive holds about this much more than `keepMs`. */
export function snapshotIntervalMs(keepMs: number): number {
  return Math.min(keepMs / 4, MAX_SNAPSHOT_INTERVAL_MS);
}

/** Returns true if the archive needed no snapshot. Otherwise it stores one or asks for one: call it again soon. */
export async function renewSnapshot(archive: ArchivedHistory, source: ArchiveSource, keepMs: number): Promise<boolean> {
  const { raft, snapshots, snapshotZxids, logger } = source;
  const newest = (await archive.snapshots()).at(-1);
  if (newest !== undefined) {
    const isOld = Date.now() >= newest.timeMs + snapshotIntervalMs(keepMs) && raft.committed.lastIndex > newest.index;
    if (!isOld && (await leadsToEnd(archive, newest))) return true;
  }

  const file = (await snapshots.list()).at(0);
  const zxid = file && snapshotZxids.get(file.index);
  if (file === undefined || zxid === undefined || file.index <= (newest?.index ?? 0)) {
    const { snapshotFailure } = raft.status();
    raft.requestSnapshot();
    if (snapshotFailure !== undefined) throw new Error(`this server cannot take a snapshot: ${snapshotFailure}`);
    return false;
  }
  // The snapshot's own entry may have been trimmed. The next one is no older.
  const index = Math.max(file.index, raft.committed.firstIndex);
  const entry = (await raft.committed.read(index, index)).at(0);
  const base = { index: file.index, timeMs: timeInName(entry?.timeMs ?? Date.now()), zxid };
  await archive.putSnapshot(base, checkedPieces(file, archive.name, source));
  logger.info(`Archived ${file.path}`);
  return false;
}

async function leadsToEnd(archive: ArchivedHistory, base: Base): Promise<boolean> {
  const segments = await archive.segments(base.index);
  return spansOf({ snapshots: [base], segments }).at(-1)!.lastIndex >= (segments.at(-1)?.last ?? 0);
}

/** Pruning relies on the newer snapshots, so a damaged one must not get into the archive. */
async function* checkedPieces(file: SnapshotFile, history: string, { raft }: ArchiveSource): AsyncGenerator<Buffer> {
  const decoder = new SectionDecoder({ format: SNAPSHOT_FORMAT, path: file.path, index: file.index });
  try {
    for await (const piece of readPieces(realFileSystem, file.path)) {
      decoder.check(piece);
      yield piece;
    }
    decoder.finish();
  } catch (error) {
    if (error instanceof DamagedFileError) raft.requestSnapshot();
    throw error;
  }
  requireHistory(raft.committed, history);
}

/** Deletes what no restore to `sinceMs` or later needs, also from this cluster's earlier epochs. */
export async function prune(archive: ArchivedHistory, sinceMs: number): Promise<void> {
  let snapshots = await archive.snapshots();
  if (!snapshots.some(({ timeMs }) => timeMs <= sinceMs)) return;
  for (;;) {
    const unneeded = obsolete({ snapshots, segments: await archive.segments(0, SEGMENTS_PER_STEP) }, sinceMs);
    await archive.remove(unneeded);
    snapshots = snapshots.slice(unneeded.snapshots.length);
    if (unneeded.segments.length < SEGMENTS_PER_STEP) break;
  }

  const own = parseHistoryName(archive.name)!;
  for (const other of await historiesIn(archive.store)) {
    const { cluster, epoch } = parseHistoryName(other.name)!;
    if (cluster === own.cluster && epoch < own.epoch) await removeIfEnded(other, sinceMs);
  }
}

async function removeIfEnded(history: ArchivedHistory, sinceMs: number): Promise<void> {
  const snapshots = await history.snapshots();
  const newest = snapshots.at(-1);
  const last = (await history.lastSegments(newest?.index ?? 0)).at(-1);
  if (Math.max(newest?.timeMs ?? 0, last?.lastMs ?? 0) > sinceMs) return;
  for (;;) {
    const segments = await history.segments(0, SEGMENTS_PER_STEP);
    await history.remove({ snapshots: [], segments });
    if (segments.length < SEGMENTS_PER_STEP) return history.remove({ snapshots, segments: [] });
  }
}
