// For tests of what a server stores: having it write its files, looking at them, and damaging them.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseTable } from "../../keeper/tools/cluster/probe.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import type { KeeperServer } from "./keeper.js";

/** Settings under which a snapshot makes the server drop all the log that it can. */
export const TRIM_AT_ONCE = { reserved_log_items: 1 };

export function filesOf({ logDir, snapshotDir }: KeeperServer, pattern = /./): string[] {
  return [logDir, snapshotDir]
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)))
    .filter((path) => pattern.test(path) && statSync(path, { throwIfNoEntry: false })?.isFile())
    .sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
}

/** Oldest first. */
export const snapshotsOf = (server: KeeperServer) => filesOf(server, /\.snap$/);
export const tablesOf = (server: KeeperServer) => filesOf(server, /raft-log\/\d+\.ldb$/);
export const journalOf = (server: KeeperServer) => filesOf(server, /raft-log\/\d+\.log$/).at(-1)!;

export const hashOf = (path: string) => createHash("sha256").update(readFileSync(path)).digest("hex");
export const fingerprintOf = (server: KeeperServer, pattern?: RegExp) =>
  filesOf(server, pattern).map((path) => [path, statSync(path).mtimeMs, hashOf(path)]);

export function flipMiddleByte(path: string): string {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(path, bytes);
  return path;
}

export async function logInfo(server: KeeperServer) {
  const table = parseTable(await server.ask("lgif"));
  const [first, last, snapshot] = [table.first_log_idx, table.last_log_idx, table.last_snapshot_idx].map(Number);
  return { first, last, snapshot };
}

/** Returns its index. */
export async function takeSnapshot(server: KeeperServer): Promise<number> {
  const index = Number(await server.ask("csnp"));
  await waitUntil(`server ${server.id} has a snapshot`, async () => (await logInfo(server)).snapshot >= index);
  return index;
}

/** Under `TRIM_AT_ONCE`. */
export async function snapshotAndTrim(server: KeeperServer): Promise<void> {
  const index = await takeSnapshot(server);
  await waitUntil(`server ${server.id} has trimmed its log`, async () => (await logInfo(server)).first >= index - 1);
}

/** What a server that has exited with a failure gave as the reason. */
export async function lastWords(server: KeeperServer): Promise<string> {
  const { code, signal } = await server.exited;
  if (code !== 1) throw new Error(`server ${server.id} ended with ${signal ?? code}:\n${server.lastOutput()}`);
  return server
    .output()
    .match(/^keeper: .*/gm)!
    .at(-1)!;
}
