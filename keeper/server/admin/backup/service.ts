import { once } from "node:events";
import { chmod, mkdir, rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { dirname } from "node:path";
import type { Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "../../../../raft/ports.js";
import type { Raft } from "../../../../raft/types.js";
import type { SnapshotFolder } from "../../../../snapshot/index.js";
import { Answer, encodeBackup, Question } from "./format.js";
import { decodeLogQuestion, encodeLogPage } from "./log-page.js";
import { backupSocketPath, withShortPath } from "./socket-path.js";

const MAX_CONNECTIONS = 8;
const POLL_MS = 20;
const OPEN_ATTEMPTS = 5;

interface BackupSource {
  readonly raft: Pick<Raft, "committed" | "confirm" | "requestSnapshot" | "status">;
  readonly snapshots: SnapshotFolder;
  /** The snapshot folder, which this server has locked. */
  readonly folder: string;
  /** How long a backup waits for a leader with a quorum. */
  readonly patienceMs: number;
  readonly logger: Logger;
  /** A connection to this server's clients' side that passes every ACL. */
  dialAsOperator(): Duplex;
}

interface OpenSnapshot {
  readonly index: number;
  readonly chunks: AsyncGenerator<Buffer, void>;
}

interface BackupService {
  close(): Promise<void>;
}

/**
 * Hands out backups, the committed log and an operator's session on a Unix socket that only the server's own user can
 * reach, who can read and change its files anyway. A server that cannot have the socket says so and runs without it.
 */
export async function serveBackups(source: BackupSource): Promise<BackupService> {
  const path = backupSocketPath(source.folder);
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on("error", () => socket.destroy()).on("close", () => sockets.delete(socket));
    socket.once("data", (request: Buffer) => {
      const [question, rest] = [request[0], request.subarray(1)];
      if (question === Question.Backup) void giveBackup(source, socket);
      else if (question === Question.Log) void giveLog(source, socket, rest);
      else if (question === Question.Session) relay(socket, source.dialAsOperator(), rest);
      else refuse(socket, new Error(`it does not know request ${question}`));
    });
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

function refuse(socket: Socket, error: unknown): void {
  socket.end(Buffer.concat([Buffer.of(Answer.Refusal), Buffer.from((error as Error).message)]));
}

function relay(socket: Socket, server: Duplex, firstBytes: Buffer): void {
  server.on("close", () => socket.end());
  socket.on("close", () => server.destroy());
  server.write(firstBytes);
  socket.pipe(server).pipe(socket);
}

async function giveLog(source: BackupSource, socket: Socket, request: Buffer): Promise<void> {
  const { raft } = source;
  const log = raft.committed;
  try {
    const { catchesUp, firstWanted } = decodeLogQuestion(request);
    // Without a quorum the log is still worth reading: that is when people ask what has happened.
    const isCurrent = catchesUp && (await catchUp(source, socket));
    const { history } = log;
    if (history === undefined) throw new Error("it has not joined a cluster yet");
    const entries = await log.read(firstWanted ?? log.firstIndex);
    const { firstIndex, lastIndex } = log;
    const page = { history, clusterVersion: raft.status().clusterVersion, firstIndex, lastIndex, isCurrent, entries };
    socket.write(Buffer.of(Answer.Given));
    socket.end(encodeLogPage(page));
  } catch (error) {
    refuse(socket, error);
  }
}

async function giveBackup(source: BackupSource, socket: Socket): Promise<void> {
  let snapshot: OpenSnapshot;
  try {
    if (!(await catchUp(source, socket))) {
      throw new Error(`it could not catch up with a leader that has a quorum within ${source.patienceMs} ms`);
    }
    snapshot = await openSnapshot(source.snapshots, await takeSnapshot(source, socket));
  } catch (error) {
    return refuse(socket, error);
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

/** Waits until this server has applied and stored all that any server had acknowledged before. False if it gives up. */
async function catchUp({ raft, patienceMs }: BackupSource, socket: Socket): Promise<boolean> {
  const deadline = performance.now() + patienceMs;
  let confirmedIndex = Infinity;
  raft.confirm(Buffer.alloc(0), () => (confirmedIndex = raft.status().appliedIndex));
  while (raft.committed.lastIndex < confirmedIndex) {
    if (performance.now() > deadline) return false;
    await pause(socket);
  }
  return true;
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
  yield Buffer.of(Answer.Given);
  yield* encodeBackup(index, Date.now(), chunks);
}
