import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { KeeperConfig } from "../config/types.js";

const namesIn = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

/** Throws if this server has no data while ZooKeeper's folders do: clients would find an empty tree. */
export function refuseZooKeeperData({ zookeeperFolders, logStoragePath, snapshotStoragePath }: KeeperConfig): void {
  if (zookeeperFolders === undefined) return;
  if (namesIn(snapshotStoragePath).some((name) => name.endsWith(".snap"))) return;
  if (namesIn(logStoragePath).includes("raft-log")) return;
  const found = [zookeeperFolders.data, zookeeperFolders.log]
    .map((folder) => join(folder, "version-2"))
    .find((folder) => namesIn(folder).some((name) => /^(snapshot|log)\./.test(name)));
  if (found === undefined) return;
  throw new Error(
    `${found} holds ZooKeeper's data, and Keeper has none of its own. Convert it with \`keeper converter\` and put the ` +
      `snapshot in ${snapshotStoragePath}, or move that folder away to start empty`,
  );
}
