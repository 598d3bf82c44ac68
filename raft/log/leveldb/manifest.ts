/** LevelDB's `MANIFEST`: the edits that add up to the list of files that make the database. */
import { Cursor, Unsound } from "./cursor.js";
import { journalName, tableName } from "./files.js";
import { journalRecords, type JournalRecord } from "./journal.js";
import { KEY_SUFFIX_BYTES } from "./table.js";

const Tag = {
  Comparator: 1,
  Journal: 2,
  NextFile: 3,
  Sequence: 4,
  Pointer: 5,
  Drop: 6,
  Add: 7,
  OldJournal: 9,
} as const;

export interface TableListing {
  readonly bytes: number;
  readonly smallestKey: string;
}

export interface Manifest {
  /** The oldest `.log` whose records are in no table yet. */
  readonly journalNumber: number;
  readonly lastSequence: number;
  readonly tables: ReadonlyMap<number, TableListing>;
  /** How much of the file this comes from. What follows is torn. */
  readonly bytes: number;
  /** Where the last edit starts. */
  readonly lastEditAt: number;
}

/** `CURRENT` holds the name of the manifest in use. */
export function parseCurrent(file: Buffer): string {
  const named = /^(MANIFEST-\d+)\n$/.exec(file.toString("latin1"));
  if (named === null) throw new Unsound("names no manifest");
  return named[1];
}

export function parseManifest(file: Buffer): Manifest {
  const edits: JournalRecord[] = [...journalRecords(file)];
  const tables = new Map<number, TableListing>();
  let journalNumber = 0;
  let lastSequence = 0;
  for (const edit of edits) {
    for (const cursor = new Cursor(edit.bytes); !cursor.atEnd;) {
      const tag = cursor.varint();
      if (tag === Tag.Comparator) {
        cursor.sized();
        continue;
      }
      // For the tags about tables this is a level, which does not matter here.
      const number = cursor.varint();
      if (tag === Tag.Journal) journalNumber = number;
      else if (tag === Tag.Sequence) lastSequence = number;
      else if (tag === Tag.Pointer) cursor.sized();
      else if (tag === Tag.Drop) tables.delete(cursor.varint());
      else if (tag === Tag.Add) tables.set(cursor.varint(), parseListing(cursor));
      else if (tag !== Tag.NextFile && tag !== Tag.OldJournal) throw new Unsound(`has the unknown tag ${tag}`);
    }
  }
  if (journalNumber === 0) throw new Unsound("is cut short");
  return { journalNumber, lastSequence, tables, bytes: edits.at(-1)!.end, lastEditAt: edits.at(-2)?.end ?? 0 };
}

/** The files that the manifest needs and that are not among `names`. */
export function missingFiles({ journalNumber, tables }: Manifest, names: readonly string[]): string[] {
  const present = new Set(names);
  return [journalName(journalNumber), ...[...tables.keys()].map(tableName)].filter((name) => !present.has(name));
}

function parseListing(cursor: Cursor): TableListing {
  const bytes = cursor.varint();
  const smallestKey = cursor.sized().subarray(0, -KEY_SUFFIX_BYTES).toString("latin1");
  cursor.sized();
  return { bytes, smallestKey };
}
