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
const LOGS_LOST = "This folder was missing, and with it ZooKeeper's logs.\n";
const SPENT = "Keeper has its own copy of the data, and no longer reads these files.\n";

export function readFence(path: string): "fenced" | "spent" | undefined {
  if (!existsSync(path)) return undefined;
  return readFileSync(path, "utf8").includes(SPENT) ? "spent" : "fenced";
}

/** A fence needs the folder of the logs, so it must remember that there was none. */
export function wereLogsLost(path: string): boolean {
  return existsSync(path) ? readFileSync(path, "utf8").includes(LOGS_LOST) : !existsSync(dirname(path));
}

export async function writeFence(path: string, status: "fenced" | "spent"): Promise<void> {
  const folder = dirname(path);
  // ZooKeeper takes every name that begins with "log" for a log.
  const unfinished = join(folder, "fence.tmp");
  const note = status === "spent" ? SPENT : wereLogsLost(path) ? LOGS_LOST : "";
  await realFileSystem.makeFolder(folder);
  await realFileSystem.remove(unfinished);
  const file = new AtomicFile(realFileSystem, path, unfinished);
  await file.append(Buffer.from(FENCED + note));
  await file.commit();
}
