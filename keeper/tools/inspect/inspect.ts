import { readLog } from "../../../raft/log/index.js";
import {
  describeHistory,
  hardStateFormat,
  readSnapshotHeader,
  Forming,
  NEWEST_VERSION,
  seatOf,
  type SnapshotHeader,
} from "../../../raft/offline.js";
import { systemRuntime } from "../../../raft/system-runtime.js";
import { SNAPSHOT_FORMAT, SnapshotFolder, type SnapshotFile } from "../../../snapshot/index.js";
import { connectToServer } from "../backup/backup.js";
import type { KeeperConfig } from "../../config/types.js";
import { Replica } from "../../server/replica.js";
import { replicaSettings } from "../../config/replica-settings.js";
import type { State } from "../../state/contract.js";
import { Replay } from "./replay.js";
import type { Report, SnapshotReport } from "./report.js";
import { setAsideNames } from "./set-aside.js";
import { largestSubtrees, type SubtreeLimits } from "./subtrees.js";

type OnProgress = (text: string) => void;

export interface StoredServer {
  /** As of the last entry in the log, committed or not. */
  readonly state: State;
  readonly report: Omit<Report, "largestSubtrees">;
}

export async function inspect(config: KeeperConfig, limits: SubtreeLimits, onProgress: OnProgress): Promise<Report> {
  const { state, report } = await readServer(config, onProgress);
  onProgress("measuring subtrees");
  return { ...report, largestSubtrees: largestSubtrees(state.nodes(), limits) };
}

/** Reads a server's folders and changes nothing in them. */
export async function readServer(config: KeeperConfig, onProgress: OnProgress): Promise<StoredServer> {
  const setAside = await setAsideNames(config);
  const connection = await connectToServer(config.snapshotStoragePath);
  connection?.destroy();
  const replica = detachedReplica(config);
  const { snapshots, base } = await readSnapshots(config.snapshotStoragePath, replica, onProgress);

  const replay = new Replay(replica, base);
  const log = await readLog(config.logStoragePath, (entry) => {
    replay.visit(entry);
    if (entry.index % 64 === 0) onProgress(`log entry ${entry.index}`);
  });
  if (log === undefined && snapshots.length === 0) {
    const kept = setAside.length > 0 ? ` Open one of these with --set-aside: ${setAside.join(", ")}.` : "";
    throw new Error(
      `There is no log in ${config.logStoragePath} and no snapshot in ${config.snapshotStoragePath}.${kept}`,
    );
  }
  const hardState = log?.hardState && hardStateFormat.decode(log.hardState);
  const history = hardState?.history ?? base?.history;
  const problems = [...snapshots.map(({ damage }) => damage), log?.damage, replay.gap, replay.failure];
  // A start that was refused for want of the log leaves a blank one behind.
  const logIsBlank = log?.damage === undefined && !hardState?.history.cluster;
  if (logIsBlank && base?.membership) problems.push(`The log is missing from ${config.logStoragePath}`);
  if (hardState && replay.last.index < hardState.installedIndex) {
    problems.push(`The snapshot at index ${hardState.installedIndex} is missing`);
  }

  const { state } = replica;
  const { membership } = replay;
  const members = membership?.members ?? [];
  const isVoter =
    members.find(({ id }) => id === config.serverId)?.voter ??
    (membership === undefined && hardState?.history.cluster !== 0);
  const owner = log?.owner;
  const isForeign = owner !== undefined && owner !== config.serverId;
  const { znodes, ephemerals, sessions, dataBytes } = state.counts();
  const report = {
    serverId: config.serverId,
    otherOwner: isForeign ? owner : undefined,
    running: connection !== undefined,
    identity: history && describeHistory(history),
    epoch: history?.epoch ?? 0,
    clusterVersion: membership?.version ?? (hardState?.history.cluster ? hardState.version : undefined),
    newestClusterVersion: NEWEST_VERSION,
    term: hardState?.term ?? 0,
    votedFor: hardState?.votedFor,
    rebuilding: isVoter && seatOf(membership, config.serverId) !== hardState?.folder,
    recovering: membership?.forming === Forming.Recovery,
    last: replay.last,
    members,
    log: log && { path: log.path, formatVersion: log.formatVersion, ...replay.stored, damage: log.damage },
    snapshots,
    setAside,
    tree: { zxid: state.zxid, digest: state.digest, znodes, ephemerals, sessions, dataBytes },
    problems: problems.filter((problem) => problem !== undefined),
  };
  return { state, report };
}

/** A replica without Raft or clients. It loads snapshots and applies entries exactly as a server's does. */
function detachedReplica(config: KeeperConfig): Replica {
  const ignore = (): void => undefined;
  return new Replica({
    settings: replicaSettings(config),
    runtime: systemRuntime,
    logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    metrics: { onRequest: ignore },
    onFatal: ignore,
    onDiverged: ignore,
  });
}

/** Checks every snapshot, and loads the newest sound one. */
async function readSnapshots(
  folder: string,
  replica: Replica,
  onProgress: OnProgress,
): Promise<{ snapshots: SnapshotReport[]; base: SnapshotHeader | undefined }> {
  const store = new SnapshotFolder({ folder });
  let base: SnapshotHeader | undefined;
  const read = async (file: SnapshotFile): Promise<SnapshotReport> => {
    const header = await readSnapshotHeader(store, file);
    const restore = base === undefined ? replica.restore() : undefined;
    let bytes = 0;
    await store.load(file, (chunk) => {
      restore?.push(chunk);
      onProgress(`${Math.floor((100 * (bytes += chunk.length)) / file.bytes)}% of the snapshot at index ${file.index}`);
    });
    restore?.finish(file.index);
    base ??= header;
    return { ...file, term: header.term, formatVersion: SNAPSHOT_FORMAT.version };
  };

  const snapshots: SnapshotReport[] = [];
  for (const file of await store.peek()) {
    const unsound = ({ message }: Error): SnapshotReport => ({
      ...file,
      damage: message.includes(file.path) ? message : `${file.path}: ${message}`,
    });
    snapshots.push(await read(file).catch(unsound));
  }
  return { snapshots, base };
}
