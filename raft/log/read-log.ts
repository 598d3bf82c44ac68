import type { StoredLog } from "../ports.js";
import type { Entry } from "../types.js";
import { findDatabase } from "./database.js";
import { diskFailure } from "./failure.js";
import type { DatabaseFiles } from "./leveldb/files.js";
import { PinnedFiles } from "./leveldb/pinned-files.js";
import { DatabaseReader } from "./leveldb/reader.js";
import { readOwner } from "./owner.js";
import { decodeEntry, decodeState, LOG_FORMAT_VERSION, STATE_KEY, type StateRecord, VALUE_FORMAT } from "./records.js";

interface LogContents extends StoredLog {
  /** The database's own folder. */
  readonly path: string;
  /** Undefined if damage has taken it. */
  readonly formatVersion: number | undefined;
}

/**
 * Checks the log in `folder` and visits the sound, contiguous run of entries that it starts with. It takes no lock and
 * changes nothing; beside a running server it sees the log of one moment. Resolves to undefined if there is no log.
 */
export async function readLog(
  folder: string,
  visit: (entry: Entry) => void,
  openFiles = (path: string): DatabaseFiles => new PinnedFiles(path),
): Promise<LogContents | undefined> {
  let files: DatabaseFiles | undefined;
  try {
    const path = findDatabase(folder);
    if (path === undefined) return undefined;
    files = openFiles(path);
    const reader = new DatabaseReader(files);
    const fileDamage = await reader.check(VALUE_FORMAT);
    const { state, damage } = visitRecords(reader, visit);
    return {
      path,
      owner: await readOwner(path),
      formatVersion: state?.version,
      hardState: state?.hardState,
      damage: fileDamage ?? damage ?? (state === undefined ? `${path} has lost the term and vote` : undefined),
    };
  } catch (error) {
    throw error instanceof Error && "syscall" in error ? diskFailure(`read the log in ${folder}`, error) : error;
  } finally {
    files?.close();
  }
}

function visitRecords(reader: DatabaseReader, visit: (entry: Entry) => void): { state?: StateRecord; damage?: string } {
  let state: StateRecord | undefined;
  let nextIndex: number | undefined;
  for (const { key, value, path } of reader.values()) {
    if (key === STATE_KEY) {
      state = decodeState(value);
      if (state === undefined) return { damage: `${path} has a damaged term and vote` };
      if (state.version === LOG_FORMAT_VERSION) continue;
      throw new Error(
        `${path} has log format version ${state.version}, and this Keeper reads only version ${LOG_FORMAT_VERSION}. ` +
          "Run the release that wrote it, or a later one.",
      );
    }
    const entry = decodeEntry(key, value);
    if (entry === undefined) return { state, damage: `${path} has a damaged entry` };
    if (entry.index !== (nextIndex ?? entry.index)) {
      return { state, damage: `${path} goes on at entry ${entry.index}, but entry ${nextIndex} is missing` };
    }
    nextIndex = entry.index + 1;
    visit(entry);
  }
  return { state };
}
