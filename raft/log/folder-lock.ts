import { readdir, realpath, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { Level } from "level";
import { diskFailure, filesLost, hasCode, isMissing } from "./failure.js";
import { makeFolder } from "./folders.js";

const CLICKHOUSE_FILE = /^(changelog|snapshot)_\d.*\.bin(\.\w+)?$/;
const ZOOKEEPER_FILE = /^(version-2|(log|snapshot)\.[0-9a-f]+(\.gz|\.snappy)?)$/;

/**
 * The locks of this process. POSIX drops a lock when the process closes any descriptor of the file, which a second
 * attempt to take it would do, so that attempt is refused here.
 */
const heldHere = new Set<string>();

export interface FolderLock {
  /** Rejects if the folder is no longer the one that was claimed. */
  check(): Promise<void>;
  release(): Promise<void>;
}

/**
 * Creates the folder if need be and claims it until `release` or the end of the process. One folder may be claimed for
 * both uses. Node cannot lock a file, so the lock is that of an empty LevelDB database.
 */
export async function lockFolder(folder: string, use: "log" | "snapshot"): Promise<FolderLock> {
  const explain = (error: unknown): never => {
    throw hasCode(error, "LEVEL_LOCKED") ? inUse(folder, use) : diskFailure(`use the ${use} folder ${folder}`, error);
  };
  await makeFolder(folder).catch(explain);
  refuseForeignFiles(folder, await readdir(folder).catch(explain));

  const location = join(await realpath(folder), `.${use}-lock`);
  if (heldHere.has(location)) throw inUse(folder, use);
  heldHere.add(location);
  const database = await takeLock(location).catch((error: unknown) => {
    heldHere.delete(location);
    return explain(error);
  });
  // Through the path as it was given, so that a symbolic link that now points elsewhere is noticed too.
  const lockFile = join(folder, `.${use}-lock`, "LOCK");
  const claimed = await stat(lockFile);
  return {
    async check() {
      const found = await stat(lockFile).catch((error: unknown) => (isMissing(error) ? undefined : explain(error)));
      if (found?.ino === claimed.ino && found.dev === claimed.dev) return;
      throw filesLost(`The ${use} folder ${folder}`);
    },
    async release() {
      if (database.status !== "open") return;
      await database.close();
      heldHere.delete(location);
    },
  };
}

function inUse(folder: string, use: string): Error {
  return new Error(
    `The ${use} folder ${folder} is in use by another running Keeper. Stop that one, or give each server its own folders.`,
  );
}

export function refuseForeignFiles(folder: string, names: readonly string[]): void {
  const refuse = (pattern: RegExp, writer: string, wayOut: string): void => {
    const foreign = names.find((name) => pattern.test(name));
    if (foreign === undefined) return;
    throw new Error(
      `${join(folder, foreign)} was written by ${writer}, whose files this server cannot read. Starting beside them ` +
        `would serve a tree without their data. ${wayOut}`,
    );
  };
  refuse(CLICKHOUSE_FILE, "ClickHouse Keeper", "Move them away, or configure other folders.");
  refuse(ZOOKEEPER_FILE, "ZooKeeper", "Convert them with `keeper converter`, and configure other folders.");
}

async function takeLock(location: string): Promise<Level> {
  const removeFiles = async (unwanted: (name: string) => boolean): Promise<void> => {
    for (const name of (await readdir(location)).filter(unwanted)) await rm(join(location, name), { force: true });
  };
  const keepOnlyLockFile = (): Promise<void> => removeFiles((name) => name !== "LOCK");

  const database = new Level(location);
  try {
    await database.open();
  } catch (error) {
    if (hasCode(error, "LEVEL_LOCKED")) {
      // LevelDB creates its text file LOG before it asks for the lock. A refused server should leave no trace.
      await removeFiles((name) => name.startsWith("LOG"));
      throw error;
    }
    // A crash may have left half a database here.
    await keepOnlyLockFile().catch(() => undefined);
    await database.open();
  }
  await keepOnlyLockFile();
  return database;
}
