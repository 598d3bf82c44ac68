/** Notices data files that go missing under a running server, which would otherwise find out at its next start. */
import { setTimeout as delay } from "node:timers/promises";
import { FilesLostError, type FolderLock, type LevelLog } from "../../raft/log/index.js";
import type { Logger } from "../../raft/ports.js";
import type { Raft } from "../../raft/types.js";
import type { SnapshotFolder } from "../../snapshot/index.js";

const INTERVAL_MS = 1000;

interface WatchedFolders {
  readonly raft: Pick<Raft, "status" | "requestSnapshot">;
  readonly raftLog: LevelLog;
  readonly snapshots: SnapshotFolder;
  readonly snapshotLock: FolderLock;
  readonly logger: Logger;
  onFatal(error: Error): void;
}

/** Returns the function that stops it. */
export function watchFolders({ raft, raftLog, snapshots, snapshotLock, logger, onFatal }: WatchedFolders): () => void {
  let isStopped = false;
  let reportedIndex = 0;

  const replaceLostSnapshot = async (): Promise<void> => {
    const { snapshotIndex } = raft.status();
    const newest = (await snapshots.peek()).at(0)?.index ?? 0;
    if (isStopped || newest >= snapshotIndex || raft.status().snapshotIndex !== snapshotIndex) return;
    if (reportedIndex !== snapshotIndex) {
      logger.error(
        `The snapshot of index ${snapshotIndex} is gone from ${snapshots.location}. Another will be written`,
      );
    }
    reportedIndex = snapshotIndex;
    if (raft.status().snapshotFailure === undefined) raft.requestSnapshot();
  };

  const watch = async (): Promise<void> => {
    await delay(INTERVAL_MS, undefined, { ref: false });
    if (isStopped) return;
    try {
      await raftLog.checkFiles();
      await snapshotLock.check();
      await replaceLostSnapshot();
    } catch (error) {
      // Any other failure may pass, and the next write or snapshot reports it if it does not.
      if (!isStopped && error instanceof FilesLostError) return onFatal(error);
    }
    void watch();
  };
  void watch();
  return () => void (isStopped = true);
}
