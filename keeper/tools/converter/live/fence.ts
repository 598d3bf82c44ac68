/**
 * The fence is one file among ZooKeeper's logs that is no log, so that ZooKeeper refuses to load its data. One rename
 * makes it, and nothing is moved: with `version-2` moved away, a crash could leave ZooKeeper to start on an empty tree.
 */
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { AtomicFile, realFileSystem } from "../../../../snapshot/index.js";

const FENCED = `Keeper has taken over from ZooKeeper on this host. This file keeps ZooKeeper from starting.
ZooKeeper's own files are unchanged, and lack whatever Keeper has acknowledged since.
Do not delete this file before you have read "Going back" in Keeper's docs/migration.md.
`;
const SPENT = "Keeper has its own copy of the data, and no longer reads these files.\n";

export function readFence(path: string): "fenced" | "spent" | undefined {
  if (!existsSync(path)) return undefined;
  return readFileSync(path, "utf8").includes(SPENT) ? "spent" : "fenced";
}

export async function writeFence(path: string, status: "fenced" | "spent"): Promise<void> {
  const folder = dirname(path);
  // ZooKeeper takes every name that begins with "log" for a log.
  const unfinished = join(folder, "fence.tmp");
  await realFileSystem.makeFolder(folder);
  await realFileSystem.remove(unfinished);
  const file = new AtomicFile(realFileSystem, path, unfinished);
  await file.append(Buffer.from(status === "spent" ? FENCED + SPENT : FENCED));
  await file.commit();
}
