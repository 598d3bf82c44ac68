import { isTakeoverSeed, Stake } from "../../../raft/core/history.js";
import { findDatabase, readLog } from "../../../raft/log/index.js";
import { hardStateFormat, readSnapshotHeader } from "../../../raft/offline.js";
import type { Logger } from "../../../raft/ports.js";
import type { SnapshotFolder } from "../../../snapshot/index.js";
import type { KeeperConfig } from "../../config/types.js";
import type { Predecessor } from "./predecessor.js";

/**
 * Beside unfenced files, Keeper's own data is current only if the operator put it there, from the converter or a backup.
 * Returns whether that is so. Any other once had a fence, so the old server may have run since, and this throws.
 */
export async function hasOperatorsSeed(
  config: KeeperConfig,
  snapshots: SnapshotFolder,
  predecessor: Predecessor,
): Promise<boolean> {
  const seed = await seedOfOwnData(config, snapshots);
  if (seed === undefined) return false;
  if (seed !== 0 && !isTakeoverSeed(seed)) return true;
  const { name, folder, fenceFile } = predecessor;
  const own = [...new Set([config.snapshotStoragePath, config.logStoragePath])].join(" and ");
  throw new Error(
    `${folder} holds data that ${name} may have served since Keeper last ran here, as ${fenceFile} is missing. ` +
      `To take that data over, move ${own} away. To keep Keeper's data, move ${name}'s away`,
  );
}

/** Beside spent files. A member of a cluster is sent what it has lost, but a single server would serve an empty tree. */
export async function checkOwnDataIsThere(
  config: KeeperConfig,
  snapshots: SnapshotFolder,
  predecessor: Predecessor,
  logger: Logger,
): Promise<void> {
  if (findDatabase(config.logStoragePath) !== undefined || (await snapshots.list()).length > 0) return;
  if (!predecessor.hasFiles()) return;
  const { name, fenceFile } = predecessor;
  const why = `${fenceFile} says that ${name}'s files are out of date`;
  if (config.members.length > 1) return logger.warn(`Starting with no data, since ${why}`);
  throw new Error(
    `Keeper's data is missing from ${config.snapshotStoragePath}, and ${why}. Bring it back or restore a backup. ` +
      `Otherwise delete that file to take the old data over again, or ${name}'s snapshots and logs to start empty`,
  );
}

/** Undefined if there is no data. */
async function seedOfOwnData(config: KeeperConfig, snapshots: SnapshotFolder): Promise<number | undefined> {
  const files = await snapshots.list();
  for (const file of files) {
    const header = await readSnapshotHeader(snapshots, file).catch(() => undefined);
    if (header) return header.history.seed;
  }
  const stored = (await readLog(config.logStoragePath, () => undefined))?.hardState;
  const hard = stored && hardStateFormat.decode(stored);
  if (hard && hard.stake !== Stake.Nothing) return hard.history.seed;
  return files.length > 0 ? 0 : undefined;
}
