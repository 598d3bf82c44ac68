/**
 * Reads a LevelDB database without LevelDB, whose own opening drops what is damaged, deletes the evidence, and maps
 * every table that it reads into the process's memory.
 */
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { changeCountOf, firstSequenceOf, scanBatch } from "./batch.js";
import { Unsound } from "./cursor.js";
import { journalName, journalNumbers, tableName, type DatabaseFiles } from "./files.js";
import { journalRecords, type ValueFormat } from "./journal.js";
import { missingFiles, parseCurrent, parseManifest, type Manifest, type TableListing } from "./manifest.js";
import { chooseManifest } from "./recovery.js";
import { scanTable, type Change } from "./table.js";

interface Latest {
  readonly change: Change;
  readonly fileName: string;
  /** The journal record that holds the value. A table is read again instead of being kept in memory. */
  readonly record: Buffer | undefined;
}

interface StoredValue {
  readonly key: string;
  readonly value: Buffer;
  readonly path: string;
}

export class DatabaseReader {
  readonly #folder: string;
  readonly #files: DatabaseFiles;
  readonly #latest = new Map<string, Latest>();
  #damage: string | undefined;
  /** From this key on, a damaged table may hold newer values than the sound files do, so none can be trusted. */
  #doubtfulFrom: string | undefined;

  constructor(files: DatabaseFiles) {
    this.#folder = files.folder;
    this.#files = files;
  }

  /** Checks every file and returns the first damage, as a sentence that names the file. */
  async check(format: ValueFormat): Promise<string | undefined> {
    const manifest = this.#readManifest();
    if (manifest === undefined) return this.#damage;
    for (const [number, listing] of manifest.tables) {
      this.#scanTable(tableName(number), listing);
      await nextTurn();
    }
    this.#scanJournals(manifest, format);
    return this.#damage;
  }

  /** Checks only what LevelDB reads and then deletes when it opens the database: the manifest and the journals. */
  checkJournals(format: ValueFormat): string | undefined {
    const manifest = this.#readManifest();
    if (manifest !== undefined) this.#scanJournals(manifest, format);
    const lostTable = manifest && missingFiles(manifest, this.#files.names).at(0);
    if (lostTable !== undefined) this.#report(lostTable, "is missing");
    return this.#damage;
  }

  /** After `check`: the values in key order. After damage, they are those that the database held at some earlier time. */
  *values(): Generator<StoredValue> {
    let source = { fileName: "", path: "", table: undefined as Buffer | undefined };
    for (const key of [...this.#latest.keys()].sort()) {
      if (this.#doubtfulFrom !== undefined && key >= this.#doubtfulFrom) return;
      const { change, fileName, record } = this.#latest.get(key)!;
      if (change.deleted) continue;
      if (source.fileName !== fileName) source = { fileName, path: join(this.#folder, fileName), table: undefined };
      const bytes = record ?? (source.table ??= this.#files.read(fileName));
      yield { key, value: bytes.subarray(change.start, change.end), path: source.path };
    }
  }

  #readManifest(): Manifest | undefined {
    const current = this.#parse("CURRENT", parseCurrent);
    if (current === undefined) return undefined;
    // If none is complete, the one in use leads to the file that is missing or damaged.
    return chooseManifest(this.#files, current)?.manifest ?? this.#parse(current, parseManifest);
  }

  #scanTable(fileName: string, listing: TableListing): void {
    let reached = listing.smallestKey;
    const sound = this.#parse(fileName, (file) => {
      if (file.length !== listing.bytes) throw new Unsound(`has ${file.length} bytes instead of ${listing.bytes}`);
      scanTable(file, (change) => {
        this.#note({ change, fileName, record: undefined });
        reached = `${change.key}\0`;
      });
      return true;
    });
    if (!sound && (this.#doubtfulFrom === undefined || reached < this.#doubtfulFrom)) this.#doubtfulFrom = reached;
  }

  #scanJournals({ journalNumber, lastSequence }: Manifest, format: ValueFormat): void {
    const later = journalNumbers(this.#files.names).filter((number) => number > journalNumber);
    let expected: number | undefined;
    let tornChanges = 0;
    for (const number of [journalNumber, ...later]) {
      const fileName = journalName(number);
      const sound = this.#parse(fileName, (file) => {
        const records = journalRecords(file, format);
        let step = records.next();
        for (; !step.done; step = records.next()) {
          const record = step.value.bytes;
          const first = firstSequenceOf(record);
          const follows = expected === undefined ? first <= lastSequence + 1 : first === expected;
          if (!follows) throw new Unsound("follows writes that are missing");
          expected = scanBatch(record, (change) => this.#note({ change, fileName, record }));
        }
        tornChanges = changeCountOf(step.value) ?? Infinity;
        return true;
      });
      if (!sound) return;
    }
    // The manifest counts the changes made up to its last edit. They were synced, so the journals must hold them all.
    // The exception is a last write that failed, say on a full disk: LevelDB counts that one too.
    if (expected !== undefined && expected + tornChanges <= lastSequence)
      this.#report(journalName(journalNumber), "is cut short");
  }

  #note(found: Latest): void {
    const known = this.#latest.get(found.change.key);
    if (known === undefined || known.change.sequence < found.change.sequence) this.#latest.set(found.change.key, found);
  }

  /** Returns undefined, and notes the damage, if the file is missing or unsound. */
  #parse<T>(fileName: string, parse: (file: Buffer) => T): T | undefined {
    try {
      return parse(this.#files.read(fileName));
    } catch (error) {
      if (!(error instanceof Unsound)) throw error;
      this.#report(fileName, error.message);
      return undefined;
    }
  }

  #report(fileName: string, fault: string): void {
    this.#damage ??= `${join(this.#folder, fileName)} ${fault}`;
  }
}
