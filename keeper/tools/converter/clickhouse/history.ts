/** Finds out which of a stopped server's files and records make up its history, and where that ends. */
import { DecodeError } from "../../../protocol/reader.js";
import { type LogRecord, readChangelog, RecordType } from "./changelog-file.js";
import { blame, type ChangelogFile, type DataFile, listChangelogs, listSnapshots } from "./files.js";
import { Input } from "./input.js";
import { readVoters } from "./membership.js";
import { readSnapshotHeader } from "./snapshot-file.js";

export interface Folders {
  readonly snapshotsFolder: string;
  readonly logsFolder: string;
}

/** The entries of one file from `firstIndex` on, which begin after `skipped` of its records. */
interface Run {
  readonly path: string;
  readonly skipped: number;
  readonly firstIndex: number;
  length: number;
}

/** A change of term or of members. */
interface Mark {
  readonly index: number;
  readonly term: number;
  readonly voters: readonly number[];
}

/**
 * The newest snapshot, and the entries after it. ClickHouse Keeper appends an entry that replaces another, and that
 * cancels all later ones too. So the logs are read once to see what stands, and again to apply it.
 */
export class History {
  readonly snapshot: DataFile | undefined;
  readonly warnings: string[] = [];
  readonly #logs: readonly ChangelogFile[];
  readonly #start: Mark = { index: 0, term: 0, voters: [] };
  readonly #runs: Run[] = [];
  readonly #marks: Mark[] = [];
  #lastIndex: number;

  /** Only after `scan` does it know the entries. */
  constructor({ snapshotsFolder, logsFolder }: Folders) {
    const logs = listChangelogs(logsFolder);
    this.snapshot = listSnapshots(snapshotsFolder).at(-1);
    if (this.snapshot === undefined && logs.length === 0) {
      throw new Error(`${snapshotsFolder} holds no snapshot of ClickHouse Keeper, and ${logsFolder} no changelog`);
    }
    if (logs.length === 0) this.warnings.push(`${logsFolder} holds no changelog, so the snapshot is taken alone`);
    try {
      if (this.snapshot !== undefined) this.#start = readSnapshotHeader(this.snapshot);
    } catch (error) {
      throw blame(this.snapshot?.path ?? snapshotsFolder, error);
    }
    this.#lastIndex = this.#start.index;
    this.#logs = logs.filter(({ plannedLastIndex }) => plannedLastIndex > this.#start.index);
  }

  /** The last entry, and the servers that vote as of it. */
  get last(): Mark {
    const { term, voters } = this.#marks.at(-1) ?? this.#start;
    return { index: this.#lastIndex, term, voters };
  }

  /** Each step reads one record. */
  *scan(): Generator<void> {
    for (const file of this.#logs) {
      try {
        yield* this.#scanFile(file);
      } catch (error) {
        throw blame(file.path, error);
      }
    }
    this.#requireRisingTerms();
  }

  *entries(): Generator<{ readonly path: string; readonly record: LogRecord }> {
    for (const { path, skipped, length } of this.#runs) {
      let position = 0;
      try {
        for (const record of readChangelog(path)) {
          if (position++ >= skipped) yield { path, record };
          if (position === skipped + length) break;
        }
        if (position < skipped + length) throw new DecodeError("it has changed while it was being read");
      } catch (error) {
        throw blame(path, error);
      }
    }
  }

  *#scanFile({ path, index }: ChangelogFile): Generator<void> {
    // Even an empty file shows that there were entries up to its first.
    this.#requireNoGapBefore(index);
    let position = 0;
    const onTorn = (): void => void this.warnings.push(`${path} ends in a partly written record, which is dropped`);
    for (const record of readChangelog(path, onTorn)) {
      this.#requireNoGapBefore(record.index);
      if (record.index <= this.#lastIndex) this.#cancelFrom(record.index);
      if (record.index > this.#start.index) this.#append(path, position, record);
      position++;
      yield;
    }
  }

  #requireNoGapBefore(index: number): void {
    if (index <= this.#lastIndex + 1) return;
    throw new DecodeError(`the entries from ${this.#lastIndex + 1} to ${index - 1} are missing before it goes on`);
  }

  /** Only of the entries that stand: one that was replaced may have an older term than the snapshot before it. */
  #requireRisingTerms(): void {
    let before = this.#start;
    for (const mark of this.#marks) {
      const { index, term } = mark;
      if (term < before.term) {
        const { path } = this.#runs.findLast(({ firstIndex }) => firstIndex <= index)!;
        throw blame(path, new DecodeError(`entry ${index} has term ${term}, after one of term ${before.term}`));
      }
      before = mark;
    }
  }

  #cancelFrom(index: number): void {
    this.#lastIndex = Math.max(index - 1, this.#start.index);
    while ((this.#marks.at(-1)?.index ?? -1) >= index) this.#marks.pop();
    while ((this.#runs.at(-1)?.firstIndex ?? -1) >= index) this.#runs.pop();
    const run = this.#runs.at(-1);
    if (run !== undefined) run.length = index - run.firstIndex;
  }

  #append(path: string, position: number, { index, term, type, payload }: LogRecord): void {
    const before = this.#marks.at(-1) ?? this.#start;
    const voters = type === RecordType.Members ? readVoters(new Input([payload])) : before.voters;
    if (term !== before.term || voters !== before.voters) this.#marks.push({ index, term, voters });
    const run = this.#runs.at(-1);
    if (run?.path === path && run.skipped + run.length === position) run.length++;
    else this.#runs.push({ path, skipped: position, firstIndex: index, length: 1 });
    this.#lastIndex = index;
  }
}
