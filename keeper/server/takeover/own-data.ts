import { isTakeoverSeed, Stake } from "../../../raft/core/history.js";
import { readLog } from "../../../raft/log/index.js";
import { hardStateFormat, readSnapshotHeader } from "../../../raft/offline.js";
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
