import { cpSync, existsSync, readdirSync, renameSync, rmSync, statSync, truncateSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, beforeAll, expect, test } from "vitest";
import { fingerprintOf, flipMiddleByte, journalOf, lastWords, logInfo } from "../support/disks.js";
import { snapshotsOf, tablesOf, takeSnapshot, TRIM_AT_ONCE } from "../support/disks.js";
import { type KeeperServer, sharedKeeper, waitUntil } from "../support/index.js";
import { Items } from "../support/items.js";

const BATCH = 20;

type Log = "whole" | "trimmed";

const cluster = sharedKeeper();
const items = new Items();
const acknowledged = { whole: [] as string[], trimmed: [] as string[] };
let server: KeeperServer;

const folders = (log: Log) => [server.logDir, server.snapshotDir].map((live, at) => [live, join(server.dir, log + at)]);

async function keepAs(log: Log): Promise<void> {
  await server.kill();
  acknowledged[log] = [...items.acknowledged];
  for (const [live, copy] of folders(log)) {
    cpSync(live, copy, { recursive: true, filter: (path) => !path.endsWith(".backup") });
  }
}

function bringBack(log: Log): void {
  server.wipe();
  for (const [live, copy] of folders(log)) cpSync(copy, live, { recursive: true });
}

// Two snapshots, a table file and a journal, of a killed server. Each has a batch that the one before it lacks.
beforeAll(async () => {
  [server] = cluster().servers;
  for (let snapshots = 0; snapshots < 2; snapshots++) {
    await items.write(server, BATCH);
    await takeSnapshot(server);
  }
  await items.write(server, BATCH);
  await server.kill();
  await server.start();
  await items.write(server, BATCH);
  await keepAs("whole");

  server.configure({ settings: TRIM_AT_ONCE });
  await server.start();
  await waitUntil("the log is trimmed", async () => (await logInfo(server)).first > 2 * BATCH);
  await items.write(server, BATCH);
  await keepAs("trimmed");
  server.configure({ settings: { reserved_log_items: undefined } });
});

afterEach(() => server.kill());

const newestSnapshot = () => snapshotsOf(server).at(-1)!;

function remove(path: string): string {
  rmSync(path, { recursive: true });
  return path;
}

function cut(path: string, bytes: number): string {
  truncateSync(path, statSync(path).size - bytes);
  return path;
}

test.each<[string, () => unknown, number]>([
  ["cut inside its last write", () => cut(journalOf(server), 9), 1],
  ["empty", () => truncateSync(journalOf(server)), BATCH],
])("a server whose newest log file is %s starts unaided, and keeps what it writes next", async (_, tear, torn) => {
  bringBack("trimmed");
  tear();
  const kept = acknowledged.trimmed.slice(0, acknowledged.trimmed.length - torn);
  expect(await items.firstServed(server)).toEqual(kept);
  await items.write(server, 1);
  await server.kill();
  expect(await items.firstServed(server)).toEqual([...kept, items.acknowledged.at(-1)]);
});

test.each<[string, () => string[]]>([
  ["the newest snapshot is damaged", () => [flipMiddleByte(newestSnapshot())]],
  ["all snapshots are damaged", () => snapshotsOf(server).map((path, at) => cut(path, at ? 1 : statSync(path).size))],
])("a server with its whole log repairs itself when %s", async (_, damage) => {
  bringBack("whole");
  const damaged = damage();
  expect(await items.firstServed(server)).toEqual(acknowledged.whole);
  for (const path of damaged) {
    expect(server.output()).toContain(`Setting a damaged snapshot aside: ${path}`);
    expect([existsSync(path), existsSync(`${path}.damaged`)]).toEqual([false, true]);
  }
});

test("a server with its whole log needs no snapshot", async () => {
  bringBack("whole");
  remove(server.snapshotDir);
  expect(await items.firstServed(server)).toEqual(acknowledged.whole);
});

/** Each returns what the refusal has to name. */
test.each<[string, Log, () => string]>([
  ["the middle of the journal is damaged", "whole", () => flipMiddleByte(journalOf(server))],
  ["a table file is damaged", "whole", () => flipMiddleByte(tablesOf(server)[0])],
  ["the journal is missing", "whole", () => remove(journalOf(server))],
  ["a table file is missing", "whole", () => remove(tablesOf(server)[0])],
  ["the log folder is missing", "whole", () => remove(server.logDir)],
  ["a needed snapshot is damaged", "trimmed", () => flipMiddleByte(newestSnapshot())],
  ["all snapshots are damaged", "trimmed", () => snapshotsOf(server).map(flipMiddleByte).at(-1)!],
  ["a needed snapshot is missing", "trimmed", () => dirname(remove(newestSnapshot()))],
  [
    "it has no snapshot and its log's files are gone",
    "whole",
    () => {
      const database = dirname(journalOf(server));
      for (const name of readdirSync(database)) remove(join(database, name));
      snapshotsOf(server).forEach(remove);
      return database;
    },
  ],
])("a lone server serves nothing, and names the file and the way out, when %s", async (_, log, damage) => {
  bringBack(log);
  const named = damage();
  // LevelDB rearranges a sound log whenever it opens one.
  const evidence = named.includes("raft-log") ? /raft-log\/|\.snap$/ : /\.snap$/;
  const before = fingerprintOf(server, evidence);
  expect(await items.firstServed(server)).toBeUndefined();
  const reason = await lastWords(server);
  expect(reason).toContain(named);
  expect(reason).toMatch(/Restore a backup; or, to give up/);
  expect(fingerprintOf(server, evidence)).toEqual(before);
});

test("a refusal costs nothing: with the missing snapshot put back, all is there", async () => {
  bringBack("trimmed");
  const path = newestSnapshot();
  renameSync(path, `${path}.away`);
  expect(await items.firstServed(server)).toBeUndefined();
  renameSync(`${path}.away`, path);
  expect(await items.firstServed(server)).toEqual(acknowledged.trimmed);
});

test("the way out leads to the newest sound snapshot, and a force recovery alone gives up nothing", async () => {
  bringBack("trimmed");
  const damaged = flipMiddleByte(newestSnapshot());
  expect(await items.firstServed(server, "--force-recovery")).toBeUndefined();
  expect(await lastWords(server)).toContain(
    `to give up all writes since ${snapshotsOf(server)[0]}, move ${join(server.logDir, "raft-log")} and ${damaged} ` +
      "away and start once with --force-recovery",
  );
  [join(server.logDir, "raft-log"), damaged].forEach(remove);
  expect(await items.firstServed(server, "--force-recovery")).toEqual(acknowledged.trimmed.slice(0, BATCH));
});

test("without a sound snapshot, the way out leads to an empty server", async () => {
  bringBack("trimmed");
  const [older, newer] = snapshotsOf(server).map(flipMiddleByte);
  server.launch();
  const database = join(server.logDir, "raft-log");
  expect(await lastWords(server)).toContain(`to give up all data, move ${database} and ${newer} and ${older} away`);
  [database, newer, older].forEach(remove);
  expect(await items.firstServed(server)).toEqual([]);
});
