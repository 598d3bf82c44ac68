import { existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { describe, expect, test } from "vitest";
import type { Entry } from "../types.js";
import { openDatabase, type Database } from "./database.js";
import { LevelLog, readLog } from "./index.js";
import { checksumOf, crc32c } from "./leveldb/checksum.js";
import { journalRecords } from "./leveldb/journal.js";
import { scanTable } from "./leveldb/table.js";
import { encodeEntry, encodeState, entryKey, STATE_KEY, VALUE_FORMAT } from "./records.js";
import { entriesFrom, openLog, write } from "./testing/log-contract.js";
import { contentsUnder, filesUnder, scratchFolder } from "./testing/scratch.js";

const hardState = Buffer.from("term 1, voted for 2");
const logIn = (folder: string) => new LevelLog({ folder, forceSync: false });
const newest = (folder: string, pattern: RegExp) => filesUnder(folder).findLast((path) => pattern.test(path))!;

function flipped(bytes: Buffer, at: number, mask = 0xff): Buffer {
  const copy = Buffer.from(bytes);
  copy[at] ^= mask;
  return copy;
}

/** Entries 1 to 3 and the hard state are in a table; 4 to 6 are in the journal, a write each. The server was killed. */
async function storedLog(lastPayload = Buffer.alloc(10)) {
  const folder = scratchFolder();
  const entries = [...entriesFrom(1, 5), { ...entriesFrom(6, 1)[0], payload: lastPayload }];
  let { log } = await openLog(logIn(folder));
  await write(log, { hardState, entries: entries.slice(0, 3) });
  await log.close();
  ({ log } = await openLog(logIn(folder)));
  const journalPath = newest(folder, /\.log$/);
  let lastWriteAt = 0;
  for (const entry of entries.slice(3)) {
    lastWriteAt = statSync(journalPath).size;
    await write(log, { entries: [entry] });
  }
  const journal = readFileSync(journalPath);
  await log.close();
  const closedJournal = readFileSync(journalPath);
  writeFileSync(journalPath, journal);
  return { folder, entries, journalPath, journal, closedJournal, lastWriteAt };
}

async function read(folder: string) {
  const entries: Entry[] = [];
  return { ...(await readLog(folder, (entry) => entries.push(entry))), entries };
}

const countRecords = (journal: Buffer) => [...journalRecords(journal, VALUE_FORMAT)].length;
/** Every offset near the start, a block boundary or the end. */
const offsetsIn = ({ length }: Buffer) =>
  Array.from({ length }, (_, at) => at).filter((at) => at < 260 || (at + 12) % 32768 < 24 || at > length - 12);

test("crc32c gives the standard check value", () => {
  expect(crc32c(Buffer.from("123456789")) >>> 0).toBe(0xe3069283);
});

describe.each([10, 70_000])("a journal whose last write holds %i zeros", (bytes) => {
  test("is torn, not damaged, wherever it is cut", async () => {
    const { journal, lastWriteAt } = await storedLog(Buffer.alloc(bytes));
    for (const at of offsetsIn(journal).filter((at) => at >= lastWriteAt)) {
      expect(countRecords(journal.subarray(0, at))).toBe(2);
    }
  });

  test("is damaged by a change to any byte", async () => {
    const { journal } = await storedLog(Buffer.alloc(bytes));
    for (const at of offsetsIn(journal)) {
      for (const mask of [1, 3, 0x40, 0xff, journal[at] || 2]) {
        expect(() => countRecords(flipped(journal, at, mask)), `byte ${at} ^ ${mask}`).toThrow("damaged record");
      }
    }
  });
});

describe("a torn tail", () => {
  const tears: Record<string, (journal: Buffer, lastWriteAt: number) => Buffer> = {
    "cut short": (journal) => journal.subarray(0, -1),
    "never written": (journal, at) => journal.fill(0, at),
    "written up to a sector": (journal) => journal.fill(0, 1024),
    "written up to a block": (journal) => journal.fill(0, 32768),
    "without a page in its middle": (journal) => journal.fill(0, 8192, 12288),
    "without its first sector": (journal, at) => journal.fill(0, at, 512),
    "without the header of its second block": (journal) => journal.fill(0, 32768, 32768 + 512),
    "with a sector that has only one of two system calls": (journal, at) => journal.fill(0, at + 4096, 4096 + 512),
    "of stray bytes": (journal, at) => journal.subarray(0, at + 99).fill("stray", at),
  };
  test.each(Object.keys(tears))("%s is dropped, and the log goes on", async (name) => {
    const { folder, entries, journal, journalPath, lastWriteAt } = await storedLog(Buffer.alloc(40_000, 1));
    writeFileSync(journalPath, tears[name](journal, lastWriteAt));
    const { log, ...found } = await openLog(logIn(folder));
    expect(found).toEqual({ entries: entries.slice(0, 5), hardState, damage: undefined });
    await write(log, { entries: entriesFrom(6, 1, { term: 2 }) });
    await log.close();
    expect((await read(folder)).entries.map(({ term }) => term)).toEqual([1, 1, 1, 1, 1, 2]);
  });
});

describe("a sector of zeros", () => {
  test("is a torn write wherever it is in the last one, even if only one byte is missing", async () => {
    const sparse = Buffer.alloc(70_000);
    for (let at = 0; at < sparse.length; at += 512) sparse[at] = 1;
    for (const payload of [sparse, Buffer.alloc(70_000, "dense")]) {
      const { journal, lastWriteAt } = await storedLog(payload);
      for (let at = 0; at < journal.length; at += 512) {
        const end = Math.min(at + 512, journal.length);
        expect(countRecords(Buffer.from(journal).fill(0, Math.max(at, lastWriteAt), end)), `byte ${at}`).toBe(2);
      }
    }
  });

  test.each([30, 3000, 70_000])("is damage anywhere before the last write, among writes of %i bytes", async (bytes) => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    const path = newest(folder, /\.log$/);
    for (const entry of entriesFrom(1, bytes > 3000 ? 2 : 40, { bytes })) await write(log, { entries: [entry] });
    const lastWriteAt = statSync(path).size;
    await write(log, { entries: entriesFrom(bytes > 3000 ? 3 : 41, 1, { bytes }) });
    const journal = readFileSync(path);
    await log.close();
    for (const size of [512, 4096]) {
      for (let at = 0; at + size <= lastWriteAt; at += size) {
        expect(() => countRecords(Buffer.from(journal).fill(0, at, at + size)), `byte ${at}`).toThrow("damaged record");
      }
    }
  });

  test("is damage if it takes the end of one write and the header of the last", async () => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    await write(log, { hardState, entries: entriesFrom(1, 1, { bytes: 33_000 }) });
    await write(log, { entries: entriesFrom(2, 1, { bytes: 9000 }) });
    const journal = readFileSync(newest(folder, /\.log$/));
    await log.close();
    expect(() => countRecords(journal.fill(0, 32768, 32768 + 4096))).toThrow("damaged record");
  });

  test("is damage in the last write too, after a clean stop", async () => {
    const { closedJournal } = await storedLog(Buffer.alloc(40_000, 1));
    expect(() => countRecords(closedJournal.fill(0, 8192, 12288))).toThrow("damaged record");
  });
});

describe("damage", () => {
  test("is reported at every start, with the files untouched, until the log is discarded", async () => {
    const { folder, entries, journal, journalPath, lastWriteAt } = await storedLog();
    writeFileSync(journalPath, flipped(journal, lastWriteAt - 20));
    const before = contentsUnder(folder);
    await (await openLog(logIn(folder))).log.close();
    const { log, ...found } = await openLog(logIn(folder));
    expect(found).toEqual({ entries: entries.slice(0, 4), hardState, damage: expect.stringContaining(journalPath) });
    expect(contentsUnder(folder)).toEqual(before);

    await expect(log.keepCopy("../up")).rejects.toThrow("letters, digits and dashes");
    await log.keepCopy("damaged");
    await log.discard(Buffer.from("lost"));
    expect(await read(join(folder, "set-aside", "damaged"))).toMatchObject({
      entries: entries.slice(0, 4),
      damage: expect.stringContaining("has a damaged record"),
    });
    await write(log, { entries: entriesFrom(90, 1) });
    await log.close();
    expect(await read(folder)).toMatchObject({ entries: [{ index: 90 }], hardState: Buffer.from("lost") });
    expect(existsSync(journalPath.replace("raft-log", "raft-log.damaged"))).toBe(true);
  });

  test("is what a journal is called that was cut before writes which the manifest counts", async () => {
    const { folder, journal, journalPath, lastWriteAt } = await storedLog();
    // An edit that sets the last sequence number to that of the ninth change: the state three times, and six entries.
    const edit = Buffer.from([0, 0, 0, 0, 2, 0, 1, 4, 9]);
    edit.writeUInt32LE(checksumOf(edit, 6, edit.length));
    writeFileSync(newest(folder, /MANIFEST/), edit, { flag: "a" });
    const damageWhenCut = async (at: number) => {
      writeFileSync(journalPath, journal.subarray(0, at));
      return (await read(folder)).damage;
    };
    expect(await damageWhenCut(lastWriteAt - 1)).toBe(`${journalPath} is cut short`);
    // A failed write leaves any part of itself.
    for (let at = lastWriteAt; at <= journal.length; at++) expect(await damageWhenCut(at)).toBeUndefined();
  });

  test("a discard that a crash cut off between its renames is finished", async () => {
    const { folder, entries } = await storedLog();
    renameSync(join(folder, "raft-log"), join(folder, "raft-log.new"));
    const { log, ...found } = await openLog(logIn(folder));
    expect(found).toEqual({ entries, hardState, damage: undefined });
    await log.close();
  });

  test.each([/CURRENT/, /MANIFEST/, /\.ldb$/, /\.log$/])("a deleted %s is named", async (pattern) => {
    const { folder } = await storedLog();
    const path = newest(folder, pattern);
    rmSync(path);
    expect((await read(folder)).damage).toBe(`${path} is missing`);
  });

  test.each([/CURRENT/, /MANIFEST/, /\.ldb$/])("any cut or changed byte in %s is noticed", async (pattern) => {
    const { folder, entries } = await storedLog();
    const path = newest(folder, pattern);
    const sound = readFileSync(path);
    // A table's footer has padding that nothing reads.
    const padding = (at: number) => path.endsWith(".ldb") && at >= sound.length - 48 && sound[at] === 0;
    for (let at = 0; at < sound.length; at++) {
      for (const bytes of padding(at) ? [] : [flipped(sound, at), sound.subarray(0, at)]) {
        writeFileSync(path, bytes);
        const found = await read(folder);
        expect(found.damage, `byte ${at}`).toContain(folder);
        expect(found.entries).toEqual(entries.slice(0, found.entries.length));
      }
    }
  });

  test("a damaged table does not bring back the entries that it replaced", async () => {
    const { folder } = await storedLog();
    const { log } = await openLog(logIn(folder));
    await write(log, { truncateFrom: 5, entries: entriesFrom(5, 1, { term: 2 }) });
    await log.close();
    await (await openDatabase(folder)).close();
    const holdsReplacement = (path: string) => path.endsWith(".ldb") && readFileSync(path).includes("2/52/5");
    const path = filesUnder(folder).find(holdsReplacement)!;
    writeFileSync(path, flipped(readFileSync(path), 30));
    const found = await read(folder);
    expect(found.damage).toContain(path);
    expect(found.entries.filter(({ index }) => index >= 5)).toEqual([]);
  });

  test("that appears while the server runs fails the read", async () => {
    const { folder } = await storedLog();
    const { log } = await openLog(logIn(folder));
    for (const path of filesUnder(folder).filter((path) => path.endsWith(".ldb"))) {
      const table = readFileSync(path);
      scanTable(table, ({ key, start }) => {
        if (key === entryKey(2)) writeFileSync(path, flipped(table, start + 25), { flag: "r+" });
      });
    }
    await expect(log.read(1, 6, 1000)).rejects.toThrow("entry 2 is missing or damaged");
    await log.close();
  });

  async function readAfter(change: (database: Database) => Promise<void>) {
    const { folder } = await storedLog();
    const database = await openDatabase(folder);
    await change(database);
    await database.close();
    return read(folder);
  }

  test("that LevelDB has copied into sound files is noticed too", async () => {
    const misplaced = encodeEntry(entryKey(5), entriesFrom(5, 1)[0]);
    expect((await readAfter((database) => database.put(entryKey(6), misplaced))).damage).toMatch("damaged entry");
    expect((await readAfter((database) => database.del(entryKey(3)))).damage).toMatch("entry 3 is missing");
    expect((await readAfter((database) => database.del(STATE_KEY))).damage).toMatch("lost the term and vote");
  });

  test("is not what a later format is called", async () => {
    const state = encodeState(hardState);
    state.writeUInt32BE(2);
    state.writeUInt32BE(crc32(state.subarray(0, -8), crc32(STATE_KEY)), state.length - 8);
    await expect(readAfter((database) => database.put(STATE_KEY, state))).rejects.toThrow("log format version 2");
  });
});
