/** Copies of the log that a server keeps for the operator before it drops a history. */
import { existsSync, readdirSync } from "node:fs";
import { mkdir, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { findDatabase, livePath } from "./database.js";
import { syncFolder } from "./folders.js";
import { PinnedFiles } from "./leveldb/pinned-files.js";

const NAME = /^[A-Za-z0-9-]{1,200}$/;

const parentOfCopies = (folder: string): string => join(folder, "set-aside");

/** By name. Each copy is a log folder of its own, which `readLog` can read. */
export function setAsideLogs(folder: string): Map<string, string> {
  const parent = parentOfCopies(folder);
  const names = existsSync(parent) ? readdirSync(parent) : [];
  return new Map(
    names.flatMap((name) => (existsSync(livePath(join(parent, name))) ? [[name, join(parent, name)]] : [])),
  );
}

/** Copies the files as they are at one moment, sound or not. LevelDB may go on compacting meanwhile. */
export async function copyLogAside(folder: string, name: string): Promise<void> {
  if (!NAME.test(name)) throw new Error(`"${name}" is not a name of 1 to 200 letters, digits and dashes`);
  const source = findDatabase(folder);
  if (source === undefined) return;
  const copy = livePath(join(parentOfCopies(folder), name));
  if (!existsSync(copy)) {
    const unfinished = `${copy}.tmp`;
    await rm(unfinished, { recursive: true, force: true });
    await mkdir(unfinished, { recursive: true, mode: 0o700 });
    await copyFiles(source, unfinished);
    await rename(unfinished, copy);
  }
  // Also if the copy was there: the process that made it may have been killed before it got this far.
  for (const parent of [dirname(copy), parentOfCopies(folder), folder]) await syncFolder(parent);
}

async function copyFiles(from: string, to: string): Promise<void> {
  const files = new PinnedFiles(from);
  try {
    for (const name of files.names) await writeFile(join(to, name), files.read(name), { flush: true });
  } finally {
    files.close();
  }
  await syncFolder(to);
}
