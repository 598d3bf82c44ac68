import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { DamagedFileError, SectionDecoder } from "../../../snapshot/index.js";
import { Answer, BACKUP_FORMAT, Question } from "../../server/admin/backup/format.js";
import { backupSocketPath, withShortPath } from "../../server/admin/backup/socket-path.js";
import { openOutput } from "./output.js";

interface BackupRequest {
  readonly snapshotFolder: string;
  /** A file, or `-` for standard output. */
  readonly output: string;
  /** How long to wait for data from the server. It sends none while it takes the snapshot. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
  onProgress(bytes: number): void;
}

/** Undefined if no server runs on the folder. */
export async function connectToServer(snapshotFolder: string): Promise<Socket | undefined> {
  const path = backupSocketPath(snapshotFolder);
  try {
    return await withShortPath(path, async (shortPath) => {
      const socket = connect(shortPath);
      await once(socket, "connect");
      return socket.on("error", () => socket.destroy());
    });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" || code === "ECONNREFUSED") return undefined;
    const reason = code === "EACCES" ? "permission denied. Run this as the server's user" : message;
    throw new Error(`Cannot connect to ${path}: ${reason}`, { cause: error });
  }
}

export async function requireServer(snapshotFolder: string): Promise<Socket> {
  const socket = await connectToServer(snapshotFolder);
  if (socket !== undefined) return socket;
  throw new Error(`No server is running on ${snapshotFolder}. Run this on the host of one, with its config.`);
}

export async function takeBackup(request: BackupRequest): Promise<{ index: number; bytes: number }> {
  const file = await openOutput(request.output);
  const socket = await requireServer(request.snapshotFolder);
  const decoder = new SectionDecoder({ format: BACKUP_FORMAT, path: "The server's answer" });
  try {
    // Create the output first, so that an unwritable path fails before the server is asked for a snapshot.
    await file.append(Buffer.alloc(0));
    let bytes = 0;
    for await (const piece of askForBackup(socket, request)) {
      decoder.check(piece);
      await file.append(piece);
      request.onProgress((bytes += piece.length));
    }
    decoder.finish();
    await file.commit();
    return { index: decoder.index, bytes };
  } catch (error) {
    await file.abort();
    const cutShort = error instanceof DamagedFileError || (error as NodeJS.ErrnoException).syscall !== undefined;
    throw cutShort ? new Error("The server stopped before the backup was whole. Its log may say why.") : error;
  } finally {
    socket.destroy();
  }
}

async function* askForBackup(socket: Socket, { timeoutMs, signal }: BackupRequest): AsyncGenerator<Buffer> {
  socket.setTimeout(timeoutMs, () => socket.destroy(new Error(`The server was silent for ${timeoutMs / 1000} s`)));
  const interruption = new Error("The backup was interrupted");
  if (signal.aborted) throw interruption;
  signal.addEventListener("abort", () => socket.destroy(interruption));
  socket.write(Buffer.of(Question.Backup));
  let answer: number | undefined;
  let reason = "";
  for await (const received of socket as AsyncIterable<Buffer>) {
    const piece = answer === undefined ? received.subarray(1) : received;
    answer ??= received[0];
    if (answer === Answer.Given) yield piece;
    else reason += piece.toString();
  }
  if (answer === Answer.Refusal) throw new Error(`The server cannot give a backup: ${reason}`);
}
