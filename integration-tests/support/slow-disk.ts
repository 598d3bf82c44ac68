import { execFileSync } from "node:child_process";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { KeeperServer } from "./keeper.js";

export const HUNG = 3_600_000;

/** From their next launch on, the returned function sets how many milliseconds longer each sync of a server takes. */
export function slowableDisks(servers: readonly KeeperServer[]): (server: KeeperServer, delayMs: number) => void {
  const library = join(servers[0].dir, "slow_sync.so");
  const source = join(import.meta.dirname, "../peers/programs/slow_sync.c");
  execFileSync("gcc", ["-shared", "-fPIC", "-o", library, source]);
  const fileOf = (server: KeeperServer): string => join(server.dir, "sync-delay");
  for (const server of servers) server.env = { LD_PRELOAD: library, SLOW_SYNC: fileOf(server) };
  return (server, delayMs) => {
    writeFileSync(`${fileOf(server)}.new`, String(delayMs));
    renameSync(`${fileOf(server)}.new`, fileOf(server));
  };
}
