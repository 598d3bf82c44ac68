/** The histories that a server has set aside: a copy of its log and one of its snapshots, under one name. */
import { join } from "node:path";
import { setAsideLogs } from "../../../raft/log/index.js";
import { SnapshotFolder } from "../../../snapshot/index.js";
import type { KeeperConfig } from "../../config/types.js";

async function findCopies(config: KeeperConfig): Promise<Record<"logs" | "snapshots", Map<string, string>>> {
  const snapshots = await new SnapshotFolder({ folder: config.snapshotStoragePath }).keptCopies();
  return { logs: setAsideLogs(config.logStoragePath), snapshots };
}

export async function setAsideNames(config: KeeperConfig): Promise<string[]> {
  const { logs, snapshots } = await findCopies(config);
  return [...new Set([...logs.keys(), ...snapshots.keys()])].sort();
}

/** The config of a server whose folders are those of the named history. */
export async function configOfSetAside(config: KeeperConfig, name: string): Promise<KeeperConfig> {
  const { logs, snapshots } = await findCopies(config);
  if (!logs.has(name) && !snapshots.has(name)) {
    const names = await setAsideNames(config);
    throw new Error(`No history named ${name} is set aside. This server has ${names.join(", ") || "none"}.`);
  }
  // A crash between the two copies leaves one of them out. Its place then holds nothing to read.
  return {
    ...config,
    logStoragePath: logs.get(name) ?? join(config.logStoragePath, "set-aside", name),
    snapshotStoragePath: snapshots.get(name) ?? join(config.snapshotStoragePath, "set-aside", name),
  };
}
