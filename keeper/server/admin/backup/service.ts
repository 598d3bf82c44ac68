import { once } from "node:events";
import { chmod, mkdir, rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "../../../../raft/ports.js";
import type { Raft } from "../../../../raft/types.js";
import type { SnapshotFolder } from "../../../../snapshot/index.js";
import { Answer, encodeBackup, REQUEST_VERSION } from "./format.js";
import { backupSocketPath, withShortPath } from "./socket-path.js";

const MAX_CONNECTIONS = 8;
const POLL_MS = 20;
const OPEN_ATTEMPTS = 5;

interface BackupSource {
  readonly raft: Pick<Raft, "confirm" | "requestSnapshot" | "status">;
  readonly snapshots: SnapshotFolder;
  /** The snapshot folder, which this server has locked. */
  readonly folder: string;
  /** How long a backup waits for a leader with a quorum. */
  readonly patienceMs: number;
  readonly logger: Logger;
}

interface OpenSnapshot {
  readonly index: number;
  readonly chunks: AsyncGenerator<Buffer, void>;
}

interface BackupService {
  close(): Promise<void>;
}

/**
 * Hands out backups on a Unix socket that only the server's own user can reach, who can read its files anyway.
 * A server that cannot have the socket says so and runs without it.
 */
export async function serveBackups(source: BackupSource): Promise<BackupService> {
  const path = backupSocketPath(source.folder);
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on("error", () => socket.destroy()).on("close", () => sockets.delete(socket));
    socket.once("data", ([version]: Buffer) => void answer(source, socket, version));
  });
  server.maxConnections = MAX_CONNECTIONS;
  const warn = (error: Error): void => source.logger.warn(`keeper backup cannot reach ${path}: ${error.message}`);
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await chmod(dirname(path), 0o700);
    await rm(path, { force: true });
    await withShortPath(path, (shortPath) => once(server.listen(shortPath), "listening"));
    server.on("error", warn);
  } catch (error) {
    warn(error as Error);
  }
  return {
    async close(): Promise<void> {
      server.close();
      for (const socket of sockets) socket.destroy();
      await rm(path, { force: true }).catch(warn);
    },
  };
}

async function answer(source: BackupSource, socket: Socket, version: number): Promise<void> {
  let snapshot: OpenSnapshot;
  try {
    if (version !== REQUEST_VERSION) {
      throw new Error(`it was asked in backup protocol version ${version}, and knows only version ${REQUEST_VERSION}`);
    }
    await catchUp(source, socket);
    snapshot = await openSnapshot(source.snapshots, await takeSnapshot(source, socket));
  } catch (error) {
    socket.end(Buffer.concat([Buffer.of(Answer.Refusal), Buffer.from((error as Error).message)]));
    return;
  }
  try {
    await pipeline(backupOf(snapshot), socket);
    source.logger.info(`Handed out a backup of the state at log index ${snapshot.index}`);
  } catch (error) {
    source.logger.warn(`A backup was cut short: ${(error as Error).message}`);
  } finally {
    await snapshot.chunks.return();
  }
}

/** Returns once this server has applied all that any server had acknowledged before. */
async function catchUp({ raft, patienceMs }: BackupSource, socket: Socket): Promise<void> {
  const deadline = performance.now() + patienceMs;
  let confirmed = false;
  raft.confirm(Buffer.alloc(0), () => (confirmed = true));
  while (!confirmed) {
    if (performance.now() > deadline) {
      throw new Error(`it could not catch up with a leader that has a quorum within ${patienceMs} ms`);
    }
    await pause(socket);
  }
}

/** Waits for a snapshot of the present state. Returns its index; a newer snapshot may exist by then. */
async function takeSnapshot({ raft }: BackupSource, socket: Socket): Promise<number> {
  const index = raft.requestSnapshot();
  if (index === undefined) throw new Error("it cannot take a snapshot now");
  for (let status = raft.status(); status.snapshotIndex < index; status = raft.status()) {
    if (status.snapshotFailure !== undefined) throw new Error(status.snapshotFailure);
    await pause(socket);
  }
  return index;
}

/**
 * Opens the newest snapshot. If it is deleted first, to make room for a newer one, that one is opened. An open file
 * stays readable.
 */
async function openSnapshot(snapshots: SnapshotFolder, minIndex: number): Promise<OpenSnapshot> {
  for (let attempt = 1; ; attempt++) {
    try {
      const [newest] = await snapshots.list();
      if (newest === undefined || newest.index < minIndex) throw new Error("its newest snapshot has been deleted");
      const chunks = snapshots.sections(newest);
      // Skip Raft's header: it names this cluster, and a backup is restored into a new one.
      await chunks.next();
      return { index: newest.index, chunks };
    } catch (error) {
      if (attempt === OPEN_ATTEMPTS) throw error;
    }
  }
}

async function pause(socket: Socket): Promise<void> {
  await delay(POLL_MS);
  if (!socket.writable) throw new Error("nobody waits for the backup any more");
}

async function* backupOf({ index, chunks }: OpenSnapshot): AsyncGenerator<Buffer> {
  yield Buffer.of(Answer.Backup);
  yield* encodeBackup(index, Date.now(), chunks);
}
