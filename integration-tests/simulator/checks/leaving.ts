import { hardStateFormat, seatOf } from "../../../raft/offline.js";
import { type Entry, EntryKind } from "../../../raft/types.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import type { Storage } from "../cluster/storage.js";
import { describeEntry } from "../describe.js";
import { WALL_EPOCH_MS } from "../world/process.js";
import type { History } from "./history.js";

const RULE = "writes yield only to their recovery";

/** The last client write that a disk holds, or held in a snapshot that it has just dropped. */
function lastWriteOn(storage: Storage, history: History): Entry | undefined {
  const isWrite = ({ kind }: Entry): boolean => kind === EntryKind.Proposals;
  // A snapshot that has been received and not yet installed is no part of this server's data.
  const ownIndex = Math.max(storage.hard?.installedIndex ?? 0, storage.log.entries.at(-1)?.index ?? 0);
  const index = Math.min(ownIndex, Math.max(storage.snapshotIndex, storage.removedIndex));
  const inSnapshot = history.committed.findLast(({ entry }) => entry.index <= index && isWrite(entry))?.entry;
  const inLog = storage.log.entries.findLast(isWrite);
  return (inLog?.index ?? 0) > (inSnapshot?.index ?? 0) ? inLog : inSnapshot;
}

/** A server drops its log to join another history. */
export function checkLeaving({ world, clocksAreWrong }: Cluster, server: Server, from: History, to: History): void {
  const last = lastWriteOn(server.storage, from);
  if (!last) return;
  const what = `${server.name} drops ${describeEntry(last)}`;
  world.reach("data set aside", server.id);
  if (!isSetAside(server.storage, from, last)) return world.violate("set aside", `${what}, and keeps no copy`);
  const source = from.sourceOf(last);
  if (!to.continues(source)) return world.violate(RULE, `${what} for a history that does not go back to it`);
  // A write made after the recovery began shows that the quorum was not lost.
  if (source !== from || from.written(last).atMs <= to.beganAtMs) return;
  // A snapshot does not say how old it is, and a folder without a seat has acknowledged nothing in it.
  const { log, hard, membership, removedIndex } = server.storage;
  const isSeated = seatOf(membership ?? from.committedAt(removedIndex)?.membership, server.id) === hard?.folder;
  if (log.entryAt(last.index) === undefined && !isSeated) return;
  if (clocksAreWrong) return world.reach("excused: stale recovery, wrong clocks");
  if (last.timeMs - WALL_EPOCH_MS > to.beganAtMs + 5) world.violate(RULE, `${what} for a recovery that is older`);
}

function isSetAside(storage: Storage, history: History, { index }: Entry): boolean {
  return [...storage.log.copies].some(([name, { hardState, entries }]) => {
    const snapshotIndex = storage.keptSnapshots.get(name) ?? 0;
    const isWhole = storage.isTampered || (entries[0]?.index ?? 0) <= snapshotIndex + 1;
    const reaches = snapshotIndex >= index || (isWhole && (entries.at(-1)?.index ?? 0) >= index);
    return reaches && hardState !== undefined && history.isOf(hardStateFormat.decode(hardState).history);
  });
}
