import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { Level } from "level";
import { describe, expect, test, vi } from "vitest";
import { diskFailure } from "./failure.js";
import { LevelLog, lockFolder, readLog, setAsideLogs } from "./index.js";
import { entriesFrom, openLog, testLogStore, write } from "./testing/log-contract.js";
import { contentsUnder, filesUnder, scratchFolder } from "./testing/scratch.js";

const logIn = (folder: string) => new LevelLog({ folder, forceSync: false });
const bytesUnder = (folder: string) => filesUnder(folder).reduce((sum, path) => sum + statSync(path).size, 0);

/** Runs `body` in another process, where `log` is a `LevelLog` on the folder. */
async function inOtherProcess(folder: string, body: string, shellPrefix = ""): Promise<string> {
  const script = `const { LevelLog } = await import(${JSON.stringify(new URL("index.ts", import.meta.url).href)});
    const log = new LevelLog({ folder: ${JSON.stringify(folder)}, forceSync: true }); ${body}`;
  const node = [process.execPath, "--import", "tsx", "--input-type=module", "--eval", script];
  return (await promisify(execFile)("sh", ["-c", `${shellPrefix} exec "$@"`, "sh", ...node])).stdout;
}

describe("the contract", () => {
  testLogStore(() => {
    const folder = scratchFolder();
    return {
      newLog: () => new LevelLog({ folder, forceSync: true }),
      async readCopy(name) {
        const entries: unknown[] = [];
        return { ...(await readLog(setAsideLogs(folder).get(name)!, (entry) => entries.push(entry))), entries };
      },
    };
  });
});

describe("trimming", () => {
  test("frees the space while writes go on, and a reader beside it always sees a sound log", async () => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    const append = (batch: number) => write(log, { entries: entriesFrom(1 + batch * 100, 100, { bytes: 4000 }) });
    for (let batch = 0; batch < 50; batch++) await append(batch);
    const trimmed = log.trim(4900);
    for (let batch = 50; batch < 53; batch++) {
      let last = 0;
      const [, found] = await Promise.all([append(batch), readLog(folder, ({ index }) => (last = index))]);
      expect(found?.damage).toBeUndefined();
      expect(last).toBeGreaterThanOrEqual(batch * 100);
    }
    await trimmed;
    await log.close();
    expect(bytesUnder(folder)).toBeLessThan(400 * 4400);
    const indexes: number[] = [];
    await readLog(folder, ({ index }) => indexes.push(index));
    expect([indexes[0], indexes.length]).toEqual([4901, 400]);
  });

  test("frees the space although a long read is under way", async () => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    for (let first = 1; first <= 1000; first += 100) {
      await write(log, { entries: entriesFrom(first, 100, { bytes: 4000 }) });
    }
    await write(log, { entries: entriesFrom(1001, 10_000, { bytes: 1 }) });
    // This moves everything into tables, where it would be in a long log.
    await log.trim(0);
    const [entries] = await Promise.all([log.read(1001, 11_000, 10_000), log.trim(1000)]);
    await log.close();
    expect(entries).toHaveLength(10_000);
    expect(bytesUnder(folder)).toBeLessThan(1_000_000);
  });

  test("spares the entries that follow a clear, whatever their index", async () => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    await write(log, { entries: entriesFrom(1, 5000) });
    const entries = entriesFrom(3000, 3, { term: 2 });
    await Promise.all([log.trim(4000), write(log, { clear: true, entries })]);
    await log.close();
    const again = await openLog(logIn(folder));
    expect(again.entries).toEqual(entries);
    await again.log.close();
  });

  test("starts LevelDB's manifest anew now and then", async () => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    const manifests = () => filesUnder(folder).filter((path) => path.includes("MANIFEST"));
    const before = manifests();
    const entries = entriesFrom(5, 2);
    await write(log, { entries });
    for (let trim = 0; trim < 256; trim++) await log.trim(4);
    expect(manifests()).not.toEqual(before);
    expect(await log.read(5, 6, 1000)).toEqual(entries);
    await log.close();
  });
});

describe("the opening after 256 trims", () => {
  async function logBeforeLastTrim() {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    await write(log, { entries: entriesFrom(5, 2) });
    for (let trim = 1; trim < 256; trim++) await log.trim(4);
    const ruin = (pattern: RegExp) => {
      const path = filesUnder(folder).findLast((path) => pattern.test(path))!;
      writeFileSync(path, readFileSync(path).fill("junk", 10, 20), { flag: "r+" });
      return path;
    };
    return { folder, log, ruin };
  }

  test("loses no write to a damaged journal", async () => {
    const { folder, log, ruin } = await logBeforeLastTrim();
    // This write comes in while the trim compacts, so it is in the journal when the opening is due.
    const database = Level.prototype as unknown as { compactRange(...range: string[]): Promise<void> };
    const compacting = vi.spyOn(database, "compactRange").mockImplementationOnce(async () => {
      await write(log, { entries: entriesFrom(7, 1) });
      ruin(/\.log$/);
    });
    await log.trim(4).finally(() => compacting.mockRestore());
    await log.close();
    const again = await openLog(logIn(folder));
    expect([again.entries.map(({ index }) => index), again.damage]).toEqual([[5, 6, 7], undefined]);
    await again.log.close();
  });

  test("names a damaged manifest, and accepts no further write", async () => {
    const { log, ruin } = await logBeforeLastTrim();
    const damage = `${ruin(/MANIFEST/)} has a damaged record`;
    await expect(log.trim(4)).rejects.toThrow(damage);
    await expect(write(log, { entries: entriesFrom(7, 1) })).rejects.toThrow(damage);
    await log.close();
  });
});

describe("under an open log", () => {
  const GONE = "was deleted or replaced while the server was running";
  const fileIn = (folder: string, pattern: RegExp) => filesUnder(folder).findLast((path) => pattern.test(path))!;
  async function logWithTable() {
    const folder = join(scratchFolder(), "log");
    const { log } = await openLog(logIn(folder));
    await write(log, { entries: entriesFrom(1, 2) });
    await log.trim(1);
    await write(log, { entries: entriesFrom(3, 1) });
    await log.checkFiles();
    return { folder, log };
  }

  test.each<[string, (folder: string) => void]>([
    ["the folder is deleted", (folder) => rmSync(folder, { recursive: true })],
    ["the folder is moved", (folder) => renameSync(folder, `${folder}.old`)],
    ["the journal is deleted", (folder) => rmSync(fileIn(folder, /\.log$/))],
    [
      "the folder is replaced by a copy",
      (folder) => {
        renameSync(folder, `${folder}.old`);
        cpSync(`${folder}.old`, folder, { recursive: true });
      },
    ],
  ])("the next write fails if %s", async (_, change) => {
    const { folder, log } = await logWithTable();
    change(folder);
    await expect(write(log, { entries: entriesFrom(4, 1) })).rejects.toThrow(GONE);
    await log.close();
  });

  test.each([/CURRENT/, /MANIFEST/, /\.ldb$/, /\.log$/])("a check names a deleted %s", async (pattern) => {
    const { folder, log } = await logWithTable();
    const path = fileIn(folder, pattern);
    rmSync(path);
    await expect(log.checkFiles()).rejects.toThrow(`${path} ${GONE}`);
    await log.close();
  });

  test("checks find nothing amiss while LevelDB compacts and is opened anew", async () => {
    const { log } = await logWithTable();
    let working = true;
    const work = async () => {
      for (let trim = 0; trim < 230; trim++) await log.trim(1);
      for (let index = 4; index < 54; index++) {
        await Promise.all([write(log, { entries: entriesFrom(index, 1) }), log.trim(index - 2)]);
      }
    };
    const check = async () => {
      while (working) await Promise.all([log.checkFiles(), new Promise(setImmediate)]);
    };
    await expect(Promise.all([work().finally(() => (working = false)), check()])).resolves.toHaveLength(2);
    await log.close();
  });
});

describe("a failed write", () => {
  test("is the last, and the next start finds all that was acknowledged", async () => {
    const folder = scratchFolder();
    const writeUntilRefused = `await log.open(() => {});
      const entry = (index, bytes) => ({ index, term: 1, kind: 1, timeMs: 0, requests: 1, payload: Buffer.alloc(bytes) });
      const write = (...args) => new Promise((resolve) => log.write({ entries: [entry(...args)] }, resolve));
      let index = 1;
      while (index < 100 && !(await write(index, 50000))) index++;
      console.log(JSON.stringify({ acknowledged: index - 1, later: (await write(index, 1))?.message }));`;
    const { acknowledged, later } = JSON.parse(await inOtherProcess(folder, writeUntilRefused, "ulimit -f 1000;"));
    expect(later).toMatch(/Cannot write the log in .*File too large/);
    const { log, entries, damage } = await openLog(logIn(folder));
    expect([entries.length, damage]).toEqual([acknowledged, undefined]);
    await log.close();
  });

  test("is no damage when a compaction that ends after it has counted it", async () => {
    const folder = scratchFolder();
    const failBesideTrim = `await log.open(() => {});
      const entry = (index, bytes) => ({ index, term: 1, kind: 1, timeMs: 0, requests: 1, payload: Buffer.alloc(bytes) });
      const write = (...args) => new Promise((resolve) => log.write({ entries: [entry(...args)] }, resolve));
      const journals = () => process.getBuiltinModule("fs").readdirSync(log.location).filter((name) => name.endsWith(".log")).join();
      for (const index of [1, 2]) await write(index, 10);
      const before = journals();
      const trimmed = log.trim(1);
      while (journals() === before) await new Promise(setImmediate);
      await Promise.all([write(3, 10), write(4, 60000), trimmed]);`;
    await inOtherProcess(folder, failBesideTrim, "ulimit -f 50; export TSX_DISABLE_CACHE=1;");
    const { log, entries, damage } = await openLog(logIn(folder));
    expect([entries.map(({ index }) => index), damage]).toEqual([[2, 3], undefined]);
    await log.close();
  });

  test("names a full disk", () => {
    const cause = new Error("IO error: /data/000003.log: No space left on device");
    expect(diskFailure("open the log", new Error("failed to open", { cause })).message).toMatch(/the disk is full/);
  });

  test("is what a gap in the indexes becomes", async () => {
    const { log } = await openLog(logIn(scratchFolder()));
    await write(log, { entries: entriesFrom(1, 2) });
    await expect(write(log, { entries: entriesFrom(4, 1) })).rejects.toThrow("entry 4 does not follow entry 2");
    await expect(write(log, { entries: entriesFrom(3, 1) })).rejects.toThrow("entry 4 does not follow entry 2");
    await log.close();
  });
});

describe("the folder", () => {
  test("is refused to a second server, which changes nothing", async () => {
    const folder = scratchFolder();
    const { log } = await openLog(logIn(folder));
    const before = contentsUnder(folder);
    const refusal = `The log folder ${folder} is in use by another running Keeper`;
    await expect(openLog(logIn(folder))).rejects.toThrow(refusal);
    expect(await inOtherProcess(folder, "await log.open(() => {}).catch((e) => console.log(e.message))")).toMatch(
      refusal,
    );
    expect(contentsUnder(folder)).toEqual(before);
    await log.close();
  });

  test("may hold the snapshots, lost+found, and what a crash left of a lock or a new log", async () => {
    const folder = scratchFolder();
    for (const name of ["lost+found", ".log-lock", "raft-log.tmp"]) {
      mkdirSync(join(folder, name));
      writeFileSync(join(folder, name, "CURRENT"), "MANIFEST-00");
    }
    const snapshots = await lockFolder(folder, "snapshot");
    const { log, damage } = await openLog(logIn(folder));
    expect(damage).toBeUndefined();
    await expect(lockFolder(folder, "snapshot")).rejects.toThrow(/snapshot folder .* is in use/);
    await Promise.all([log.close(), snapshots.release()]);
  });

  test.each([
    ["changelog_1_100000.bin", "ClickHouse Keeper"],
    ["snapshot_200.bin.zstd", "ClickHouse Keeper"],
    ["version-2", "ZooKeeper"],
    ["snapshot.1000000a4", "ZooKeeper"],
  ])("is refused if it holds %s of %s", async (name, writer) => {
    const folder = scratchFolder();
    writeFileSync(join(folder, name), "");
    await expect(openLog(logIn(folder))).rejects.toThrow(`${name} was written by ${writer}`);
    expect(readdirSync(folder)).toEqual([name]);
  });
});
