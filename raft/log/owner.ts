/** Whose log a database is. The name is in a file beside LevelDB's, which a copy takes along and older releases ignore. */
import { readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { ServerId } from "../types.js";
import { hasCode } from "./failure.js";
import { syncFolder } from "./folders.js";

const FILE = "OWNER";

/** Undefined if nobody has claimed it. A file that holds no id gives NaN, which is nobody's. */
export async function readOwner(database: string): Promise<ServerId | undefined> {
  try {
    return parseInt(await readFile(join(database, FILE), "utf8"), 10);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

export async function writeOwner(database: string, owner: ServerId): Promise<void> {
  if ((await readOwner(database)) === owner) return;
  const path = join(database, FILE);
  await writeFile(`${path}.tmp`, `${owner}\n`, { flush: true });
  await rename(`${path}.tmp`, path);
  await syncFolder(database);
}
