/**
 * Reads a LevelDB database without LevelDB, whose own opening drops what is damaged, deletes the evidence, and maps
 * every table that it reads into the process's memory.
 */
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Cursor, Unsound } from "./cursor.js";
import { journalRecords } from "./journal.js";
import { parseManifest, type Manifest, type TableListing } from "./manifest.js";
import { PinnedFiles } from "./pinned-files.js";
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

const numbered = (number: number, extension: string): string => `${String(number).padStart(6, "0")}.${extension}`;

/** A batch starts with its first sequence number (8 bytes) and its count of changes (4). */
const BATCH_HEADER_BYTES = 12;
const COUNT_OFFSET = 8;

export class DatabaseReader {
  readonly #folder: string;
  readonly #files: PinnedFiles;
  readonly #latest = new Map<string, Latest>();
  #damage: string | undefined;
  /** A damaged table may have replaced the values of this key and of all after it. */
  #doubtfulFrom: string | undefined;

  constructor(folder: string) {
    this.#folder = folder;
    this.#files = new PinnedFiles(folder);
  }

  /** Checks every file and returns the first damage, as a sentence that names the file. */
  async check(endMark: Buffer): Promise<string | undefined> {
    const manifest = this.#readManifest();
    if (manifest === undefined) return this.#damage;
    for (const [number, listing] of manifest.tables) {
      this.#scanTable(numbered(number, "ldb"), listing);
      await nextTurn();
    }
    this.#scanJournals(manifest, endMark);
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

  close(): void {
    this.#files.close();
  }

  #readManifest(): Manifest | undefined {
    const name = this.#parse("CURRENT", (file) => {
      const named = /^(MANIFEST-\d+)\n$/.exec(file.toString("latin1"));
      if (named === null) throw new Unsound("names no manifest");
      return named[1];
    });
    return name === undefined ? undefined : this.#parse(name, parseManifest);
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

  #scanJournals({ journalNumber, lastSequence }: Manifest, endMark: Buffer): void {
    const later = this.#files.names
      .filter((name) => name.endsWith(".log"))
      .map((name) => parseInt(name, 10))
      .filter((number) => number > journalNumber)
      .sort((a, b) => a - b);
    let expected: number | undefined;
    let tornChanges = 0;
    for (const number of [journalNumber, ...later]) {
      const fileName = numbered(number, "log");
      const sound = this.#parse(fileName, (file) => {
        const records = journalRecords(file, endMark);
        let step = records.next();
        for (; !step.done; step = records.next()) {
          const record = step.value;
          const first = new Cursor(record).unsigned(6);
          const follows = expected === undefined ? first <= lastSequence + 1 : first === expected;
          if (!follows) throw new Unsound("follows writes that are missing");
          expected = this.#scanBatch(fileName, record, first);
        }
        tornChanges = step.value.length < BATCH_HEADER_BYTES ? Infinity : step.value.readUInt32LE(COUNT_OFFSET);
        return true;
      });
      if (!sound) return;
    }
    // The writes that the manifest counts were synced, except that LevelDB also counts a last one that failed.
    if (expected !== undefined && expected + tornChanges <= lastSequence)
      this.#report(numbered(journalNumber, "log"), "is cut short");
  }

  /** Returns the sequence number that the next batch starts with. */
  #scanBatch(fileName: string, record: Buffer, firstSequence: number): number {
    let sequence = firstSequence;
    for (const cursor = new Cursor(record, BATCH_HEADER_BYTES); !cursor.atEnd; sequence++) {
      const deleted = cursor.unsigned(1) === 0;
      const key = cursor.sized().toString("latin1");
      const start = cursor.skip(deleted ? 0 : cursor.varint());
      this.#note({ change: { key, sequence, deleted, start, end: cursor.offset }, fileName, record });
    }
    return sequence;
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
