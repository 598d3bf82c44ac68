import { setImmediate as nextTurn } from "node:timers/promises";
import type { BatchOperation } from "level";
import type { LogStore, LogWrite, StoredLog } from "../ports.js";
import type { Entry, ServerId } from "../types.js";
import { createDatabase, livePath, openDatabase, type Database } from "./database.js";
import { diskFailure, hasCode } from "./failure.js";
import { lockFolder, type FolderLock } from "./folder-lock.js";
import { restingFiles } from "./leveldb/files.js";
import { LiveFiles } from "./leveldb/live-files.js";
import { DatabaseReader } from "./leveldb/reader.js";
import { writeOwner } from "./owner.js";
import { readLog } from "./read-log.js";
import {
  decodeEntry,
  encodeEntry,
  encodeState,
  ENTRY_OVERHEAD_BYTES,
  entryKey,
  STATE_KEY,
  VALUE_FORMAT,
} from "./records.js";
import { copyLogAside } from "./set-aside.js";

/** A few milliseconds of work, which is as long as a trim holds up the event loop or a write. */
const DELETIONS_PER_STEP = 2048;
const ENTRIES_PER_BATCH = 1000;
/** LevelDB's manifest and its text file LOG grow with every compaction, and start anew only when it is opened. */
const TRIMS_PER_OPENING = 256;
/** Sorts before every key that is stored. */
const UNUSED_KEY = "A";

type Operation = BatchOperation<Database, string, Buffer>;
type Put = Extract<Operation, { type: "put" }>;

export interface LevelLogOptions {
  readonly folder: string;
  /** Without it, a write is done once the operating system has it. */
  readonly forceSync: boolean;
}

export class LevelLog implements LogStore {
  readonly location: string;
  readonly #folder: string;
  readonly #writeOptions: { readonly sync: boolean; readonly keyEncoding: "utf8"; readonly valueEncoding: "buffer" };
  #lock: FolderLock | undefined;
  #database: Database | undefined;
  #files: LiveFiles | undefined;
  #hasWritten = false;
  #hardState: Buffer | undefined;
  /** The stored entries are those from `#first` up to, but not including, `#next`. */
  #first = 0;
  #next = 0;
  /** The running trim removes the entries before this one. */
  #trimEnd = 0;
  #trims = 0;
  #failure: Error | undefined;
  #lastChange: Promise<void> | undefined;
  #lastTrim: Promise<void> | undefined;
  #lastExclusive: Promise<unknown> | undefined;
  readonly #reads = new Set<Promise<unknown>>();

  readonly #confirmWrite = (): Promise<void> | undefined => {
    this.#hasWritten = true;
    return this.#files!.confirmWrite();
  };

  constructor({ folder, forceSync }: LevelLogOptions) {
    this.location = livePath(folder);
    this.#folder = folder;
    // Unless the encodings are spelt out, `level` copies the options at every write.
    this.#writeOptions = { sync: forceSync, keyEncoding: "utf8", valueEncoding: "buffer" };
  }

  async open(visit: (entry: Entry) => void): Promise<StoredLog> {
    this.#lock ??= await lockFolder(this.#folder, "log");
    try {
      return await this.#load(visit);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async discard(hardState: Buffer): Promise<void> {
    await this.#finishWork();
    await this.#closeDatabase();
    try {
      await createDatabase(this.#folder, hardState);
      await this.#openDatabase();
    } catch (error) {
      throw diskFailure(`start a new log in ${this.#folder}`, error);
    }
    this.#hardState = hardState;
    this.#first = this.#next = 0;
  }

  async keepCopy(name: string): Promise<void> {
    try {
      await copyLogAside(this.#folder, name);
    } catch (error) {
      throw diskFailure(`set aside a copy of the log in ${this.#folder}`, error);
    }
  }

  async claim(owner: ServerId): Promise<void> {
    try {
      await writeOwner(this.location, owner);
    } catch (error) {
      throw diskFailure(`name the owner of the log in ${this.#folder}`, error);
    }
  }

  write(write: LogWrite, done: (error?: Error) => void): void {
    this.#change((database) => this.#store(database, write).then(this.#confirmWrite)).then(() => done(), done);
  }

  read(first: number, last: number, maxBytes: number): Promise<Entry[]> {
    const read = this.#read(first, last, maxBytes);
    this.#reads.add(read);
    return read.finally(() => this.#reads.delete(read));
  }

  trim(index: number): Promise<void> {
    return (this.#lastTrim = this.#trim(index));
  }

  /** Rejects if a file of the open log has been deleted. Each write checks only the file that it went into. */
  async checkFiles(): Promise<void> {
    const files = this.#files;
    try {
      await files?.checkNames();
    } catch (error) {
      // Closing and opening the database changes its files, and checks them.
      if (files === this.#files) throw error;
    }
  }

  async close(): Promise<void> {
    await this.#finishWork();
    // Zeros in the last write look like a torn write. One more, which changes nothing, shows that the others were whole.
    if (this.#hasWritten) {
      const repeatState = (database: Database): Promise<void> => database.put(STATE_KEY, encodeState(this.#hardState));
      await this.#change(repeatState).catch(() => undefined);
    }
    await this.#closeDatabase();
    await this.#lock?.release();
    this.#lock = undefined;
  }

  async #load(visit: (entry: Entry) => void): Promise<StoredLog> {
    this.#first = this.#next = 0;
    const note = (entry: Entry): void => {
      if (this.#next === 0) this.#first = entry.index;
      this.#next = entry.index + 1;
      visit(entry);
    };
    const found = await readLog(this.#folder, note, restingFiles);
    const hardState = (this.#hardState = found?.hardState);
    // LevelDB never gets to see a damaged log, so the next start finds the same damage.
    if (found?.damage !== undefined) return { hardState, damage: found.damage };
    try {
      if (found === undefined) await createDatabase(this.#folder, undefined);
      await this.#openDatabase();
      return { hardState, damage: undefined, owner: found?.owner };
    } catch (error) {
      if (found && hasCode(error, "LEVEL_CORRUPTION"))
        return { hardState, damage: `${found.path} has a damaged manifest` };
      throw diskFailure(`open the log in ${this.#folder}`, error);
    }
  }

  async #openDatabase(): Promise<void> {
    this.#database = await openDatabase(this.#folder);
    this.#files = await LiveFiles.open(this.location);
  }

  /** Cuts a running trim short. */
  async #finishWork(): Promise<void> {
    this.#trimEnd = 0;
    await Promise.allSettled([this.#lastChange, this.#lastTrim, ...this.#reads]);
  }

  async #closeDatabase(): Promise<void> {
    const [database, files] = [this.#database, this.#files];
    this.#database = this.#files = undefined;
    this.#hasWritten = false;
    await Promise.all([database?.close(), files?.close()]);
  }

  #opened(): Database {
    if (this.#database === undefined) throw new Error("it is damaged or not open");
    return this.#database;
  }

  /** Runs changes one by one, and refuses all after a failure: LevelDB would append them behind half a record. */
  #change(action: (database: Database) => Promise<void>): Promise<void> {
    const run = async (): Promise<void> => {
      if (this.#failure !== undefined) throw this.#failure;
      try {
        await action(this.#opened());
      } catch (error) {
        throw (this.#failure = diskFailure(`write the log in ${this.#folder}`, error));
      }
    };
    const change = this.#lastChange === undefined ? run() : this.#lastChange.then(run, run);
    const forget = (): void => {
      if (this.#lastChange === change) this.#lastChange = undefined;
    };
    change.then(forget, forget);
    return (this.#lastChange = change);
  }

  /**
   * Runs `action` after the reads under way, and before later ones. LevelDB keeps every value that an open read could
   * still see, so a deletion during a read would leave its space in tables that no later trim compacts.
   */
  #withoutReads(action: () => Promise<void>): Promise<void> {
    const result = Promise.allSettled(this.#reads).then(action);
    this.#lastExclusive = result.catch(() => undefined);
    return result;
  }

  #store(database: Database, { hardState, clear, truncateFrom, entries }: LogWrite): Promise<void> {
    const oldNext = this.#next;
    const keptEnd = clear ? this.#first : Math.max(this.#first, Math.min(oldNext, truncateFrom ?? oldNext));
    this.#trimEnd = Math.min(this.#trimEnd, keptEnd);
    this.#next = keptEnd;
    if (this.#first === keptEnd && entries.length > 0) {
      this.#first = this.#next = entries[0].index;
      this.#trimEnd = 0;
    }

    const puts: Put[] = [];
    // Every write puts a value, even one that only deletes: its end mark keeps it from being taken for stray bytes.
    if (hardState !== undefined || entries.length === 0) {
      this.#hardState = hardState ?? this.#hardState;
      puts.push({ type: "put", key: STATE_KEY, value: encodeState(this.#hardState) });
    }
    for (const entry of entries) {
      if (entry.index !== this.#next++) throw new Error(`entry ${entry.index} does not follow entry ${this.#next - 2}`);
      const key = entryKey(entry.index);
      puts.push({ type: "put", key, value: encodeEntry(key, entry) });
    }

    if (keptEnd < oldNext) return this.#replace(database, keptEnd, oldNext, puts);
    if (puts.length === 1) return database.put(puts[0].key, puts[0].value, this.#writeOptions);
    return database.batch(puts, this.#writeOptions);
  }

  /** One atomic write, however many entries go. */
  async #replace(database: Database, dropFrom: number, dropEnd: number, puts: readonly Put[]): Promise<void> {
    const batch = database.batch();
    for (let index = dropFrom; index < dropEnd; index++) {
      batch.del(entryKey(index));
      if (batch.length % DELETIONS_PER_STEP === 0) await nextTurn();
    }
    for (const { key, value } of puts) batch.put(key, value);
    await this.#withoutReads(() => batch.write(this.#writeOptions));
  }

  async #read(first: number, last: number, maxBytes: number): Promise<Entry[]> {
    const entries: Entry[] = [];
    const lacking = (): Error => new Error(`entry ${first + entries.length} is missing or damaged`);
    try {
      await this.#lastExclusive;
      // LevelDB counts keys and headers too. A batch that fell just short for that would be followed by a whole second one.
      const highWaterMarkBytes = Math.min(maxBytes, 1 << 20) + ENTRIES_PER_BATCH * ENTRY_OVERHEAD_BYTES;
      const iterator = this.#opened().iterator({ gte: entryKey(first), lte: entryKey(last), highWaterMarkBytes });
      try {
        for (let bytes = 0, batch; (batch = await iterator.nextv(ENTRIES_PER_BATCH)).length > 0;) {
          for (const [key, value] of batch) {
            const entry = decodeEntry(key, value);
            if (entry?.index !== first + entries.length) throw lacking();
            bytes += entry.payload.length;
            if (bytes > maxBytes && entries.length > 0) return entries;
            entries.push(entry);
          }
        }
      } finally {
        await iterator.close();
      }
      if (entries.length === 0) throw lacking();
      return entries;
    } catch (error) {
      throw diskFailure(`read the log in ${this.#folder}`, error);
    }
  }

  async #trim(index: number): Promise<void> {
    this.#trimEnd = Math.min(index + 1, this.#next);
    // Oldest first and each step synced, so that a crash at any point leaves a contiguous log.
    while (this.#first < this.#trimEnd) await this.#change((database) => this.#trimStep(database));
    if (this.#failure !== undefined) throw this.#failure;
    await compactRange(this.#opened(), STATE_KEY, entryKey(index));

    if (++this.#trims < TRIMS_PER_OPENING) return;
    this.#trims = 0;
    await this.#change((database) => this.#withoutReads(() => this.#reopen(database)));
  }

  async #reopen(database: Database): Promise<void> {
    // LevelDB drops in silence a journal that it cannot read. This moves all writes into a table, and leaves it empty.
    await compactRange(database, UNUSED_KEY, UNUSED_KEY);
    await this.#closeDatabase();
    // Writes wait meanwhile, so the tables are not read. Opening leaves them as they are.
    const damage = new DatabaseReader(restingFiles(this.location)).checkJournals(VALUE_FORMAT);
    if (damage !== undefined) throw new Error(damage);
    await this.#openDatabase();
  }

  async #trimStep(database: Database): Promise<void> {
    const deletions: Operation[] = [];
    while (this.#first < this.#trimEnd && deletions.length < DELETIONS_PER_STEP) {
      deletions.push({ type: "del", key: entryKey(this.#first++) });
    }
    if (deletions.length === 0) return;
    await this.#withoutReads(() => database.batch(deletions, this.#writeOptions));
    await this.#confirmWrite();
  }
}

/** Under Node, `Level` is `ClassicLevel`; its declared type has only what browsers support too. */
function compactRange(database: Database, first: string, last: string): Promise<void> {
  return (database as Database & { compactRange(first: string, last: string): Promise<void> }).compactRange(
    first,
    last,
  );
}
