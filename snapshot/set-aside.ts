/** Copies of the snapshots that a server keeps for the operator before it drops a history. */
import { basename, dirname, join } from "node:path";
import { type FileSystem, unlessMissing } from "./file-system.js";

const NAME = /^[A-Za-z0-9-]{1,200}$/;
/** A level of its own, because the log may share the snapshot folder and keeps its copy under the same name. */
const COPY = "snapshots";

const parentOfCopies = (folder: string): string => join(folder, "set-aside");

async function hasCopy(fileSystem: FileSystem, folder: string, name: string): Promise<boolean> {
  return (await unlessMissing(fileSystem.list(join(parentOfCopies(folder), name))))?.includes(COPY) ?? false;
}

/** By name. Each copy is a snapshot folder of its own. */
export async function setAsideSnapshots(fileSystem: FileSystem, folder: string): Promise<Map<string, string>> {
  const copies = new Map<string, string>();
  for (const name of (await unlessMissing(fileSystem.list(parentOfCopies(folder)))) ?? []) {
    if (!NAME.test(name) || !(await hasCopy(fileSystem, folder, name))) continue;
    copies.set(name, join(parentOfCopies(folder), name, COPY));
  }
  return copies;
}

export async function copySnapshotsAside(
  fileSystem: FileSystem,
  folder: string,
  name: string,
  listPaths: () => Promise<string[]>,
): Promise<void> {
  if (!NAME.test(name)) throw new Error(`"${name}" is not a name of 1 to 200 letters, digits and dashes`);
  const copy = join(parentOfCopies(folder), name, COPY);
  if (!(await hasCopy(fileSystem, folder, name))) {
    const unfinished = `${copy}.tmp`;
    // A new snapshot may replace a listed one meanwhile. The copy then starts again, so that it has the new one.
    while (!(await unlessMissing(linkAll(fileSystem, await listPaths(), unfinished))));
    await fileSystem.syncFolder(unfinished);
    await fileSystem.rename(unfinished, copy);
  }
  // Also if the copy was there: the process that made it may have been killed before it got this far.
  for (const parent of [dirname(copy), parentOfCopies(folder), folder]) await fileSystem.syncFolder(parent);
}

async function linkAll(fileSystem: FileSystem, paths: readonly string[], to: string): Promise<true> {
  await fileSystem.makeFolder(to);
  for (const leftover of await fileSystem.list(to)) await fileSystem.remove(join(to, leftover));
  for (const path of paths) await fileSystem.link(path, join(to, basename(path)));
  return true;
}
