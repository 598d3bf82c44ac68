import { findDatabase, lockFolder } from "../../../raft/log/index.js";
import { SnapshotFolder } from "../../../snapshot/index.js";
import type { KeeperConfig } from "../../config/types.js";
import type { State } from "../../state/contract.js";
import { finish } from "../../state/index.js";
import { loadBackup } from "./load-backup.js";
import { writeSeed } from "./seed.js";

interface Loaded<Details> {
  readonly state: State;
  readonly takenAtMs: number;
  /** The same for every server that loads this state. */
  readonly hash: Buffer;
  readonly details: Details;
}

export interface Restored {
  readonly takenAtMs: number;
  readonly znodes: number;
  readonly closedSessions: number;
  readonly path: string;
}

export function restoreBackup(
  config: KeeperConfig,
  input: string,
  onProgress: (text: string) => void,
): Promise<Restored> {
  return seedFolders(config, onProgress, async () => ({ ...(await loadBackup(input, onProgress)), details: {} }));
}

/** What it writes depends only on what `load` gives, so every server of the new cluster gets the same state. */
export async function seedFolders<Details>(
  config: KeeperConfig,
  onProgress: (text: string) => void,
  load: () => Promise<Loaded<Details>>,
): Promise<Restored & Details> {
  await refuseData(config);
  const { state, takenAtMs, hash, details } = await load();
  // Skip ahead before closing the sessions: the old cluster may have used the next zxids for other changes.
  state.jumpAhead(takenAtMs);
  const sessions = [...state.sessions()].sort((a, b) => (a.id < b.id ? -1 : 1));
  for (const session of sessions) finish(state.closeSession(session, takenAtMs));

  const snapshotLock = await lockFolder(config.snapshotStoragePath, "snapshot");
  try {
    await (await lockFolder(config.logStoragePath, "log")).release();
    // Checked again under the lock, since a server may have written here while the state was loaded.
    await refuseData(config);
    onProgress("writing the snapshot");
    const { path } = await writeSeed(config.snapshotStoragePath, state, hash);
    return { ...details, takenAtMs, znodes: state.counts().znodes, closedSessions: sessions.length, path };
  } finally {
    await snapshotLock.release();
  }
}

async function refuseData({ logStoragePath, snapshotStoragePath }: KeeperConfig): Promise<void> {
  const snapshots = await new SnapshotFolder({ folder: snapshotStoragePath }).peek();
  const found = findDatabase(logStoragePath) ?? snapshots.at(0)?.path;
  if (found === undefined) return;
  throw new Error(
    `This server already holds data, in ${found}. A restore needs empty folders: stop the server and move ` +
      `${logStoragePath} and ${snapshotStoragePath} away, or configure others.`,
  );
}
