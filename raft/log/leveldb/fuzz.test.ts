// FUZZ_RUNS is how many changed files each parser gets, and FUZZ_SEED picks them.
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { LevelLog, readLog } from "../index.js";
import { VALUE_FORMAT } from "../records.js";
import { entriesFrom, openLog, write } from "../testing/log-contract.js";
import { filesUnder, scratchFolder } from "../testing/scratch.js";
import { lengthOf } from "./batch.js";
import { checksumOf } from "./checksum.js";
import { Cursor, Unsound } from "./cursor.js";
import { restingFiles, type DatabaseFiles } from "./files.js";
import { journalRecords } from "./journal.js";

const numRuns = Number(process.env.FUZZ_RUNS ?? 400);
const parameters = { numRuns, seed: Number(process.env.FUZZ_SEED ?? 1) };
const options = { timeout: 60_000 + numRuns * 10 };

/** Tables, a manifest of several edits, and a journal with deletions and a write that spans two blocks. */
async function storedLog() {
  const folder = scratchFolder();
  const { log } = await openLog(new LevelLog({ folder, forceSync: false }));
  await write(log, { hardState: Buffer.from("term 1"), entries: entriesFrom(1, 6) });
  await log.trim(2);
  await write(log, { truncateFrom: 6, entries: entriesFrom(6, 2, { term: 2 }) });
  await write(log, { entries: entriesFrom(8, 1, { term: 2, bytes: 33_000 }) });
  await log.close();
  const paths = filesUnder(folder).filter((path) => path.includes("raft-log"));
  const { names } = restingFiles(dirname(paths[0]));
  const files = new Map(names.map((name) => [name, readFileSync(paths.find((path) => path.endsWith(name))!)]));
  const readWith = async (name: string, bytes: Buffer) => {
    const changed = new Map(files).set(name, bytes);
    const read = (name: string): Buffer => changed.get(name) ?? restingFiles(folder).read(name);
    const entries: unknown[] = [];
    const open = (folder: string): DatabaseFiles => ({ folder, names, read, close() {} });
    return { ...(await readLog(folder, (entry) => entries.push(entry), open)), entries };
  };
  return { files, readWith };
}

/** Lengths and numbers are varints, so runs of bytes with the high bit set make them huge or endless. */
const patch = fc.oneof(
  fc.uint8Array({ minLength: 1, maxLength: 4 }),
  fc
    .tuple(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.integer({ min: 1, max: 200 }))
    .map(([byte, count]) => Buffer.alloc(count, byte)),
);
/** A negative place counts from the end. The structure of a file is near its ends. */
const patches = fc.array(fc.tuple(fc.integer({ min: -200, max: 400 }), patch), { minLength: 1, maxLength: 3 });

function patched(sound: Buffer, changes: readonly [number, Uint8Array][]): Buffer {
  const bytes = Buffer.from(sound);
  for (const [place, change] of changes) Buffer.from(change).copy(bytes, Math.abs(sound.length + place) % sound.length);
  return bytes;
}

/** Makes each checksum right again, so that the changes reach the code behind it. */
function resealer(name: string, sound: Buffer): (bytes: Buffer) => void {
  const seals: { at: number; start: number; end: number }[] = [];
  if (name.endsWith(".ldb")) {
    for (let start = 0, end = 1; end + 4 <= sound.length; end++) {
      if (checksumOf(sound, start, end) !== sound.readUInt32LE(end)) continue;
      seals.push({ at: end, start, end });
      start = end += 4;
    }
  } else {
    for (let at = 0; at < sound.length; at = seals.at(-1)!.end) {
      seals.push({ at, start: at + 6, end: at + 7 + sound.readUInt16LE(at + 4) });
    }
  }
  expect(seals.length).toBeGreaterThan(2);
  return (bytes) => seals.forEach(({ at, start, end }) => bytes.writeUInt32LE(checksumOf(bytes, start, end), at));
}

test.each(["MANIFEST", ".ldb", ".log"])(
  "no change to a %s file crashes the reader or alters an entry",
  options,
  async (kind) => {
    const { files, readWith } = await storedLog();
    const [name, sound] = [...files].find(([name]) => name.includes(kind))!;
    const whole = await readWith(name, sound);
    expect([whole.damage, whole.entries.length]).toEqual([undefined, 6]);
    const replaced = entriesFrom(1, 6).slice(-1);
    const written = new Set([...whole.entries, ...entriesFrom(1, 2), ...replaced].map(textOf));
    const reseal = resealer(name, sound);
    let damaged = 0;
    const property = fc.asyncProperty(patches, fc.boolean(), async (changes, resealed) => {
      const bytes = patched(sound, changes);
      if (resealed) reseal(bytes);
      const { entries, damage } = await readWith(name, bytes);
      if (damage !== undefined) damaged++;
      return entries.every((entry) => written.has(textOf(entry)));
    });
    await fc.assert(property, parameters);
    expect(damaged).toBeGreaterThan(numRuns / 2);
  },
);

function textOf(entry: unknown): string {
  const { payload, ...rest } = entry as { payload: Buffer };
  return JSON.stringify(Object.entries(rest).sort()) + payload.toString("latin1");
}

test("any bytes are a journal, a torn one or a damaged one", options, () => {
  const bytes = fc.array(patch, { maxLength: 12 }).map((parts) => Buffer.concat(parts));
  const property = fc.property(bytes, (file) => {
    expect(lengthOf(file) ?? 0).toSatisfy(Number.isSafeInteger);
    try {
      expect([...journalRecords(file, VALUE_FORMAT)]).toEqual([]);
    } catch (error) {
      if (!(error instanceof Unsound)) throw error;
    }
  });
  fc.assert(property, parameters);
});

test("a number without an end is refused", () => {
  const endless = Buffer.concat([Buffer.alloc(200, 0x80), Buffer.of(0)]);
  expect(() => new Cursor(endless).varint()).toThrow(Unsound);
});
