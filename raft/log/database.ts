/** Where the log's database lies in its folder, and how one comes into being. */
import { existsSync, readdirSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Level } from "level";
import { syncFolder } from "./folders.js";
import { settleManifest } from "./leveldb/recovery.js";
import { encodeState, STATE_KEY } from "./records.js";

export type Database = Level<string, Buffer>;

const MIB = 1024 * 1024;

export const livePath = (folder: string): string => join(folder, "raft-log");
const unfinishedPath = (folder: string): string => `${livePath(folder)}.tmp`;
const finishedPath = (folder: string): string => `${livePath(folder)}.new`;
const damagedPath = (folder: string): string => `${livePath(folder)}.damaged`;

const holdsFiles = (path: string): boolean => existsSync(path) && readdirSync(path).length > 0;

/** Undefined if the folder has no log. An empty database folder counts as one: it has lost its files. */
export function findDatabase(folder: string): string | undefined {
  return [finishedPath(folder), livePath(folder)].find((path) => existsSync(path));
}

/** Only for a log that has been checked and found sound. */
export async function openDatabase(folder: string): Promise<Database> {
  await moveIntoPlace(folder);
  // Also if nothing was moved: an earlier process may have been killed between its rename and this sync.
  await syncFolder(folder);
  await settleManifest(livePath(folder));
  return openAt(livePath(folder), false);
}

/**
 * Builds an empty log under another name. It takes the place of any other at the next `openDatabase`. A crash thus never
 * leaves half a database under the real name, so a file that is missing there is always damage.
 */
export async function createDatabase(folder: string, hardState: Buffer | undefined): Promise<void> {
  const path = unfinishedPath(folder);
  await rm(path, { recursive: true, force: true });
  await mkdir(path, { mode: 0o700 });
  const database = await openAt(path, true);
  try {
    await database.put(STATE_KEY, encodeState(hardState), { sync: true });
  } finally {
    await database.close();
  }
  await syncFolder(path);
  await moveIntoPlace(folder);
  await rename(path, finishedPath(folder));
  await syncFolder(folder);
  // The folder's own name may not be durable yet, if an operator has just made it. We may lack the right to sync its parent.
  await syncFolder(dirname(folder)).catch(() => undefined);
}

async function moveIntoPlace(folder: string): Promise<void> {
  if (!existsSync(finishedPath(folder))) return;
  if (holdsFiles(livePath(folder))) {
    await rm(damagedPath(folder), { recursive: true, force: true });
    await rename(livePath(folder), damagedPath(folder));
    await syncFolder(folder);
  }
  await rename(finishedPath(folder), livePath(folder));
}

async function openAt(path: string, createIfMissing: boolean): Promise<Database> {
  const database = new Level<string, Buffer>(path, {
    createIfMissing,
    valueEncoding: "buffer",
    compression: false,
    cacheSize: 0,
    blockSize: 64 * 1024,
    writeBufferSize: 4 * MIB,
    // LevelDB keeps the overlap between tables under ten times this, which bounds the live entries that a trim rewrites.
    maxFileSize: MIB,
    // The least that LevelDB accepts. It maps each open table, and pages once read count as resident memory.
    maxOpenFiles: 74,
  });
  await database.open();
  return database;
}
