/** What `history` and `rewind` ask of the running server, over its backup socket. */
import { buffer } from "node:stream/consumers";
import { readFeatures } from "../../client/features.js";
import { type Client, connect } from "../../client/index.js";
import type { KeeperConfig } from "../../config/types.js";
import { Answer, Question } from "../../server/admin/backup/format.js";
import {
  decodeLogPage,
  encodeLogQuestion,
  type LogPage,
  type LogQuestion,
} from "../../server/admin/backup/log-page.js";
import { requireServer } from "../backup/backup.js";

/** Beyond the server's own wait for a leader. */
const PATIENCE_MS = 60_000;

export async function askForLog(config: KeeperConfig, question: LogQuestion): Promise<LogPage> {
  const socket = await requireServer(config.snapshotStoragePath);
  const timeoutMs = Math.min(config.operationTimeoutMs + PATIENCE_MS, 2 ** 31 - 1);
  socket.setTimeout(timeoutMs, () => socket.destroy(new Error(`The server was silent for ${timeoutMs / 1000} s`)));
  socket.write(encodeLogQuestion(question));
  const answer = await buffer(socket);
  if (answer[0] === Answer.Refusal) throw new Error(`The server cannot give its log: ${answer.toString("utf8", 1)}`);
  try {
    return decodeLogPage(answer.subarray(1));
  } catch (cause) {
    throw new Error("The server stopped before it had answered. Its log may say why.", { cause });
  }
}

export async function connectAsOperator(config: KeeperConfig): Promise<Client> {
  const socket = await requireServer(config.snapshotStoragePath);
  socket.write(Buffer.of(Question.Session));
  const client = await connect({ host: "local", port: 0, dial: () => socket, operationTimeoutMs: PATIENCE_MS });
  // As the first request, this gives the connection ClickHouse Keeper's rules for paths, which allow every name.
  await readFeatures(client);
  return client;
}
