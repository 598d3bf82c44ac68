import { setImmediate as nextTurn } from "node:timers/promises";
import type { BatchOperation } from "level";
import type { LogStore, LogWrite, StoredLog } from "../ports.js";
import type { Entry } from "../types.js";
import { createDatabase, livePath, openDatabase, type Database } from "./database.js";
import { diskFailure, hasCode } from "./failure.js";
import { lockFolder, type FolderLock } from "./folder-lock.js";
import { readLog } from "./read-log.js";
import { decodeEntry, encodeEntry, encodeState, entryKey, STATE_KEY } from "./records.js";
import { copyLogAside } from "./set-aside.js";

/** A few milliseconds of work, which is as long as a trim holds up the event loop or a write. */
const DELETIONS_PER_STEP = 2048;
/** LevelDB's manifest and diary grow with every compaction, and start anew only when it is opened. */
const TRIMS_PER_OPENING = 256;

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
    await this.#closeDatabase();
    try {
      await createDatabase(this.#folder, hardState);
      this.#database = await openDatabase(this.#folder);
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

  write(write: LogWrite, done: (error?: Error) => void): void {
    this.#change((database) => this.#store(database, write)).then(() => done(), done);
  }

  read(first: number, last: number, maxBytes: number): Promise<Entry[]> {
    const read = this.#read(first, last, maxBytes);
    this.#reads.add(read);
    return read.finally(() => this.#reads.delete(read));
  }

  trim(index: number): Promise<void> {
    return (this.#lastTrim = this.#trim(index));
  }

  async close(): Promise<void> {
    await this.#closeDatabase();
    await this.#lock?.release();
    this.#lock = undefined;
  }

  async #load(visit: (entry: Entry) => void): Promise<StoredLog> {
    this.#first = this.#next = 0;
    const found = await readLog(this.#folder, (entry) => {
      if (this.#next === 0) this.#first = entry.index;
      this.#next = entry.index + 1;
      visit(entry);
    });
    const hardState = (this.#hardState = found?.hardState);
    // LevelDB never gets to see a damaged log, so the next start finds the same damage.
    if (found?.damage !== undefined) return { hardState, damage: found.damage };
    try {
      if (found === undefined) await createDatabase(this.#folder, undefined);
      this.#database = await openDatabase(this.#folder);
      return { hardState, damage: undefined };
    } catch (error) {
      if (found && hasCode(error, "LEVEL_CORRUPTION"))
        return { hardState, damage: `${found.path} has a damaged manifest` };
      throw diskFailure(`open the log in ${this.#folder}`, error);
    }
  }

  async #closeDatabase(): Promise<void> {
    this.#trimEnd = 0;
    await Promise.allSettled([this.#lastChange, this.#lastTrim, ...this.#reads]);
    const database = this.#database;
    this.#database = undefined;
    await database?.close();
  }

  #opened(): Database {
    if (this.#database === undefined) throw new Error("it is damaged or not open");
    return this.#database;
  }

  /** Changes run one by one and end at the first failure: LevelDB itself would append behind half a record. */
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
   * Within a change: runs `action` after the reads under way, and before later ones. A read that spans a deletion makes
   * LevelDB keep the deleted values, in tables that no later trim compacts.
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
    // A write always ends with a value, whose end mark is what tells a damaged write from a torn one.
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
      const range = { gte: entryKey(first), lte: entryKey(last), highWaterMarkBytes: Math.min(maxBytes, 1 << 20) };
      let bytes = 0;
      for await (const [key, value] of this.#opened().iterator(range)) {
        const entry = decodeEntry(key, value);
        if (entry?.index !== first + entries.length) throw lacking();
        bytes += entry.payload.length;
        if (bytes > maxBytes && entries.length > 0) return entries;
        entries.push(entry);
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
    await database.close();
    this.#database = await openDatabase(this.#folder);
  }

  #trimStep(database: Database): Promise<void> {
    const deletions: Operation[] = [];
    while (this.#first < this.#trimEnd && deletions.length < DELETIONS_PER_STEP) {
      deletions.push({ type: "del", key: entryKey(this.#first++) });
    }
    return this.#withoutReads(() => database.batch(deletions, this.#writeOptions));
  }
}

/** Under Node, `Level` is `ClassicLevel`; its declared type has only what browsers support too. */
function compactRange(database: Database, first: string, last: string): Promise<void> {
  return (database as Database & { compactRange(first: string, last: string): Promise<void> }).compactRange(
    first,
    last,
  );
}
