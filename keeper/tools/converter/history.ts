/** Picks a snapshot, and replays the logs that follow it without a gap. */
import { formatZxid } from "../../protocol/zxid.js";
import { Overlay } from "./overlay.js";
import { fileError, listFiles, type DataFile } from "./zookeeper/files.js";
import { CutShortError } from "./zookeeper/input.js";
import { readLog } from "./zookeeper/log-file.js";
import { isBookkeeping } from "./zookeeper/node.js";
import { readSnapshot } from "./zookeeper/snapshot-file.js";
import { decodeTransaction, type Transaction } from "./zookeeper/transaction.js";

export const EPOCH = 2 ** 32;
const USE_ANOTHER_SERVER = "Convert the files of another ZooKeeper server";

export interface Reporter {
  progress(text: () => string): void;
  warn(message: string): void;
}

export interface History {
  /** Undefined if there is no snapshot: ZooKeeper 3.4 writes its first only after many transactions. */
  readonly snapshot: DataFile | undefined;
  readonly overlay: Overlay;
  readonly sessions: Map<bigint, number>;
  /** The last transaction, and the file that it was read from. */
  last: DataFile;
  /** The highest zxid known to be in a snapshot. If the logs end before it, some are missing. */
  owed: DataFile;
  /** The same for the snapshot that is used, leaving out later ones that are unfinished. */
  readonly seenZxid: number;
  /** Of the tree after the last transaction, if ZooKeeper has stated it. */
  digest: bigint | undefined;
  replayed: number;
}

export async function readHistory(
  folders: { snapshots: string; logs: string; snapshotOnly: boolean },
  reporter: Reporter,
): Promise<History> {
  const snapshots = listFiles(folders.snapshots, "snapshot");
  const logs = folders.snapshotOnly ? [] : listFiles(folders.logs, "log");
  if (snapshots.length === 0 && logs.length === 0) throw new Error(`${folders.snapshots} holds no ZooKeeper snapshot`);
  if (logs.length === 0 && !folders.snapshotOnly) {
    throw new Error(
      `${folders.logs} holds no transaction log. Look under dataLogDir in zoo.cfg; ` +
        "if there really is none, --snapshot-only converts the snapshot alone",
    );
  }
  const history = await startFromSnapshot(snapshots, reporter);
  for (const log of logsToReplay(history, logs, folders.snapshots)) await replay(history, log, reporter);
  checkComplete(history);
  return history;
}

/** Those that can hold what follows the snapshot. */
export function logsToReplay({ snapshot, owed, last }: History, logs: DataFile[], snapshotFolder: string): DataFile[] {
  if (snapshot === undefined && logs[0]?.zxid !== 1 && logs[0]?.zxid !== EPOCH + 1) {
    const found = owed === last ? `${snapshotFolder} holds no snapshot` : `${owed.path} is unfinished`;
    throw new Error(`${found}, and the logs do not reach back to the first transaction`);
  }
  const first = logs.findLastIndex((log) => log.zxid <= last.zxid + 1);
  return logs.slice(Math.max(0, first));
}

export function checkComplete({ owed, last }: History): void {
  if (last.zxid < owed.zxid) {
    throw new Error(
      `${owed.path} has seen zxid ${formatZxid(owed.zxid)}, but the logs end at ${formatZxid(last.zxid)}: ` +
        "the newest log is missing or cut short",
    );
  }
}

export async function startFromSnapshot(snapshots: DataFile[], reporter: Reporter): Promise<History> {
  const beginning = { path: "the beginning", zxid: 0 };
  const newest = snapshots.at(-1) ?? beginning;
  for (const snapshot of snapshots.toReversed()) {
    const overlay = new Overlay();
    let [nodes, seen] = [0, 0];
    try {
      const { sessions, digest } = await readSnapshot(snapshot.path, (node) => {
        overlay.noteOwner(node);
        if (!isBookkeeping(node.path)) seen = Math.max(seen, node.mzxid, node.pzxid);
        nodes++;
        reporter.progress(() => `checking ${snapshot.path}, ${nodes} znodes`);
      });
      seen = Math.max(seen, digest?.zxid ?? 0);
      const owed = seen > newest.zxid ? { path: snapshot.path, zxid: seen } : newest;
      const atRest = digest?.zxid === snapshot.zxid;
      return {
        snapshot,
        overlay,
        sessions,
        last: snapshot,
        owed,
        seenZxid: seen,
        digest: atRest ? digest.value : undefined,
        replayed: 0,
      };
    } catch (error) {
      if (!(error instanceof CutShortError)) {
        throw fileError(
          snapshot.path,
          error,
          `${USE_ANOTHER_SERVER}, or move this one away to start from an earlier one`,
        );
      }
      reporter.warn(`${snapshot.path} is unfinished, so what it would hold is taken from earlier files`);
    }
  }
  const sessions = new Map<bigint, number>();
  return {
    snapshot: undefined,
    overlay: new Overlay(),
    sessions,
    last: beginning,
    owed: newest,
    seenZxid: 0,
    digest: undefined,
    replayed: 0,
  };
}

class GapError extends Error {}

async function replay(history: History, log: DataFile, reporter: Reporter): Promise<void> {
  try {
    const torn = await readLog(log.path, (entry) => {
      advance(history, decodeTransaction(entry), log.path);
      reporter.progress(() => `reading ${log.path}, ${history.replayed} transactions`);
    });
    if (torn) reporter.warn(`${log.path} ends in a partly written transaction, which is dropped`);
  } catch (error) {
    throw error instanceof GapError ? error : fileError(log.path, error, USE_ANOTHER_SERVER);
  }
}

/** False for a transaction that the snapshot holds, or that a follower has logged twice. Throws at a gap. */
export function isNext(last: DataFile, zxid: number, logPath: string): boolean {
  if (zxid <= last.zxid) return false;
  if (zxid === last.zxid + 1 || zxid % EPOCH === 1) return true;
  throw new GapError(
    `Transactions are missing between zxid ${formatZxid(last.zxid)} of ${last.path} ` +
      `and ${formatZxid(zxid)} of ${logPath}`,
  );
}

export function advance(history: History, transaction: Transaction, logPath: string): void {
  const { zxid, changes, digest } = transaction;
  if (!isNext(history.last, zxid, logPath)) return;
  history.overlay.apply(transaction, history.sessions);
  history.last = { path: logPath, zxid };
  if (digest !== undefined || changes.length > 0) history.digest = digest;
  history.replayed++;
}
