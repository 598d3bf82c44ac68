/** A server's folders as a value, and the real start-up code run on them. */
import { hardStateFormat, membershipEntryFormat } from "../../raft/codec/stored.js";
import { blankHardState } from "../../raft/core/hard-state.js";
import { Forming, UNNAMED_FOLDER } from "../../raft/core/membership.js";
import type { RaftOptions } from "../../raft/driver/host.js";
import { type Loaded, loadStored } from "../../raft/driver/load.js";
import type { LogStore, LogWrite, SnapshotStore } from "../../raft/ports.js";
import { type Entry, EntryKind, type Member, type ServerId } from "../../raft/types.js";
import { describeEntry } from "./names.js";
import { freeze } from "./object-graph.js";

export interface Snapshot {
  readonly header: Buffer;
  /** The application's state is the list of the entries that it has applied. */
  readonly state: readonly string[];
}

export interface Disk {
  readonly hardState?: Buffer;
  readonly entries: readonly Entry[];
  readonly snapshot?: Snapshot;
  readonly owner?: ServerId;
  readonly damage?: string;
}

export const EMPTY_DISK: Disk = freeze({ entries: [] });

/** What a release that speaks only version 1 leaves of a cluster that it has founded. */
export function diskOfVersion1(members: readonly Member[]): Disk {
  const history = { cluster: 7, epoch: 0, branch: 7, seed: 0 };
  const hardState = hardStateFormat.encode({
    ...blankHardState(UNNAMED_FOLDER, members),
    history,
    version: 1,
    term: 1,
  });
  const membership = { members, seats: [], forming: Forming.No, version: 1 };
  const payload = membershipEntryFormat.encode({ history, membership });
  return freeze({
    hardState,
    entries: [{ index: 1, term: 1, kind: EntryKind.Founding, timeMs: 0, requests: 1, payload }],
  });
}

export function afterWrite(disk: Disk, { hardState, clear, truncateFrom = Infinity, entries }: LogWrite): Disk {
  const kept = clear ? [] : disk.entries.filter(({ index }) => index < truncateFrom);
  return freeze({ ...disk, hardState: hardState ?? disk.hardState, entries: [...kept, ...entries] });
}

/** Every entry from index 1 that a start would find, in the snapshot or in the log. */
export function entriesOn({ snapshot, entries }: Disk): string[] {
  const found = [...(snapshot?.state ?? [])];
  const last = entries.find(({ index }) => index === found.length);
  // A log that conflicts with the snapshot is void.
  if (last && describeEntry(last) !== found.at(-1)) return found;
  for (const entry of entries) if (entry.index === found.length + 1) found.push(describeEntry(entry));
  return found;
}

/** Returns what the core starts from, and the disk as the start has mended it. */
export async function load(
  disk: Disk,
  id: ServerId,
  members: readonly Member[],
  drawId: () => number,
): Promise<{ loaded: Loaded; disk: Disk }> {
  const { snapshot } = disk;
  const log: Partial<LogStore> = {
    async open(visit) {
      for (const entry of disk.entries) visit(entry);
      return { hardState: disk.hardState, damage: disk.damage, owner: disk.owner };
    },
    discard: async (hardState) => void (disk = { ...disk, hardState, entries: [], damage: undefined }),
    claim: async (owner) => void (disk = { ...disk, owner }),
    write(write, done) {
      disk = afterWrite(disk, write);
      done();
    },
  };
  const snapshots: Partial<SnapshotStore> = {
    list: async () => (snapshot ? [{ index: snapshot.state.length, path: "snapshot", bytes: 0 }] : []),
    readHeader: async () => snapshot!.header,
    load: async () => undefined,
  };
  const randomBytes = (count: number): Buffer => {
    const bytes = Buffer.alloc(count);
    bytes.writeUIntBE(drawId(), 0, count);
    return bytes;
  };
  const ignore = (): void => undefined;
  // Only the parts of the ports that a start uses.
  const options = {
    id,
    members,
    log,
    snapshots,
    runtime: { randomBytes },
    application: { restore: () => ({ push: ignore, finish: ignore }) },
    logger: { info: ignore, warn: ignore, error: ignore },
  };
  const loaded = await loadStored(options as unknown as RaftOptions);
  return { loaded, disk: freeze(disk) };
}
