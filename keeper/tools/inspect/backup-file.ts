import { BACKUP_FORMAT } from "../../server/admin/backup/format.js";
import { loadBackup } from "../backup/load-backup.js";
import type { BackupReport } from "./report.js";
import { largestSubtrees, type SubtreeLimits } from "./subtrees.js";

/** Loads the file as a restore would, so a file that passes can be restored. A damaged one has no tree to report on, and rejects. */
export async function inspectBackup(
  path: string,
  limits: SubtreeLimits,
  onProgress: (text: string) => void,
): Promise<BackupReport> {
  const { state, index, takenAtMs } = await loadBackup(path, onProgress);
  const { znodes, ephemerals, sessions, dataBytes } = state.counts();
  onProgress("measuring subtrees");
  return {
    backup: { path, formatVersion: BACKUP_FORMAT.version, takenAt: new Date(takenAtMs).toISOString(), index },
    tree: { zxid: state.zxid, digest: state.digest, znodes, ephemerals, sessions, dataBytes },
    largestSubtrees: largestSubtrees(state.nodes(), limits),
    problems: [],
  };
}
