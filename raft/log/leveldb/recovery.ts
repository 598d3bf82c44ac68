/**
 * LevelDB assumes that a folder's names reach the disk in the order in which they were changed. POSIX does not promise
 * that, and a power loss can leave three states that LevelDB refuses to open although nothing is lost:
 *
 * 1. `CURRENT` names the previous manifest, some of whose files are gone. LevelDB renames a new `CURRENT` into place and
 *    deletes the old files without a sync of the folder in between.
 * 2. The manifest's last edit lists a file that has no name. LevelDB writes the edit before it syncs the folder. The files
 *    that the edit replaces are deleted only after that sync, so the manifest is whole without the edit.
 * 3. The manifest's last edit is torn, with zeros in it.
 */
import { open, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { syncFolder } from "../folders.js";
import { Unsound } from "./cursor.js";
import { numberIn, restingFiles, type DatabaseFiles } from "./files.js";
import { missingFiles, parseCurrent, parseManifest, type Manifest } from "./manifest.js";

interface Choice {
  readonly name: string;
  readonly manifest: Manifest;
}

/** The newest manifest, from `current` on, that has all its files. Undefined means damage. */
export function chooseManifest(files: DatabaseFiles, current: string): Choice | undefined {
  const complete = (file: Buffer): Manifest | undefined => {
    const manifest = parseManifest(file);
    if (missingFiles(manifest, files.names).length === 0) return manifest;
    // An edit that another has followed was synced, and the folder with it.
    if (manifest.bytes < file.length) return undefined;
    const before = parseManifest(file.subarray(0, manifest.lastEditAt));
    return missingFiles(before, files.names).length === 0 ? before : undefined;
  };
  for (const name of [...manifestsAfter(current, files), current]) {
    try {
      const manifest = complete(files.read(name));
      if (manifest) return { name, manifest };
    } catch (error) {
      if (!(error instanceof Unsound)) throw error;
    }
  }
  return undefined;
}

/** Newest first. */
function manifestsAfter(manifest: string, { names }: DatabaseFiles): string[] {
  return names
    .filter((name) => name.startsWith("MANIFEST") && numberIn(name) > numberIn(manifest))
    .sort((a, b) => numberIn(b) - numberIn(a));
}

/** Makes LevelDB read what `chooseManifest` chooses. For a closed database that has been checked and found sound. */
export async function settleManifest(folder: string): Promise<void> {
  const files = restingFiles(folder);
  const current = parseCurrent(files.read("CURRENT"));
  const { name, manifest } = chooseManifest(files, current)!;

  const handle = await open(join(folder, name), "r+");
  try {
    await handle.truncate(manifest.bytes);
    await handle.datasync();
  } finally {
    await handle.close();
  }
  // LevelDB is about to use the file numbers in an abandoned manifest again, which could make it look complete.
  for (const abandoned of manifestsAfter(name, files)) await rm(join(folder, abandoned));
  await syncFolder(folder);
  if (name === current) return;

  // If a crash leaves a file of this name, LevelDB deletes it.
  const temporary = join(folder, `${numberIn(name)}.dbtmp`);
  await writeFile(temporary, `${name}\n`, { flush: true });
  await rename(temporary, join(folder, "CURRENT"));
  await syncFolder(folder);
}
