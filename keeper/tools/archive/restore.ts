import { createHash } from "node:crypto";
import type { KeeperConfig } from "../../config/types.js";
import { openStore } from "../../server/admin/archive/store.js";
import { type Restored, seedFolders } from "../backup/restore.js";
import { chooseHistory, type ListedHistory, listHistories } from "./choose-history.js";
import { describePoint, type Point } from "./point.js";
import { describeSpans, rebuild } from "./rebuild.js";
import type { ReplayToPoint } from "./replay.js";

interface RestoredFromArchive extends Restored {
  readonly history: string;
  /** Of the last write that the state includes. */
  readonly zxid: number;
  readonly otherHistories: readonly ListedHistory[];
}

export async function restoreFromArchive(
  config: KeeperConfig,
  { until, history }: { readonly until?: Point; readonly history?: string },
  onProgress: (text: string) => void,
): Promise<RestoredFromArchive> {
  if (config.archive === undefined) throw new Error("The config has no keeper_server.archive to restore from");
  const store = await openStore(config.archive.target);
  return seedFolders(config, onProgress, async () => {
    onProgress("listing the archive");
    const histories = await listHistories(store);
    const chosen = chooseHistory(histories, until, history);
    const { state, timeMs } = await rebuildExactly(chosen, until, onProgress);
    const { name } = chosen.archive;
    // It names the state and not the way to it, so that servers agree even if they began from different snapshots.
    const hash = createHash("sha256").update([name, state.zxid, state.digest, timeMs].join()).digest();
    const details = { history: name, zxid: state.zxid, otherHistories: histories.filter((other) => other !== chosen) };
    return { state, takenAtMs: timeMs, hash, details };
  });
}

/** Refuses to pass off an earlier state as the one that was asked for. */
export async function rebuildExactly(
  { archive, spans, lastSegment }: ListedHistory,
  until?: Point,
  onProgress?: (text: string) => void,
): Promise<ReplayToPoint> {
  const replay = await rebuild(archive, spans, until, onProgress);
  const { lastIndex, lastTimeMs } = spans.at(-1)!;
  if (replay.reached || (until !== undefined && "timeMs" in until && until.timeMs <= lastTimeMs)) return replay;
  const end = describePoint({ zxid: replay.state.zxid });
  if (lastSegment !== undefined && lastSegment.last > lastIndex) {
    throw new Error(
      `The archive's log goes on to ${describePoint({ timeMs: lastSegment.lastMs })}, but entry ${lastIndex + 1} is ` +
        `missing from it. With --until it can restore ${describeSpans(spans)}, which is ${end}.`,
    );
  }
  if (until !== undefined && "zxid" in until) {
    throw new Error(`The archive cannot reach ${describePoint(until)}: it ends at ${end}.`);
  }
  return replay;
}
