import { spawn } from "node:child_process";
import { once } from "node:events";
import { loadConfig } from "../config/load.js";
import type { ConfigSource } from "../config/types.js";

/** Set for the server that `--daemon` starts, which gets the same arguments. */
const DAEMON_VARIABLE = "KEEPER_IS_DAEMON";

export const isDaemon = (): boolean => process.env[DAEMON_VARIABLE] === "1";

/** Starts the server in the background. Returns once its ports are open, or passes on why it could not start. */
export async function startDaemon(source: ConfigSource, logFile: string | undefined): Promise<void> {
  if ((logFile ?? loadConfig(source).config.logger.file) === undefined) {
    throw new Error("--daemon leaves no console to log to. Add --log-file FILE, or set logger.log");
  }
  const server = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    stdio: ["ignore", "ignore", "pipe", "ipc"],
    env: { ...process.env, [DAEMON_VARIABLE]: "1" },
  });
  server.stderr?.pipe(process.stderr);
  const started = await Promise.race([
    once(server, "message").then(() => true),
    once(server, "close").then(() => false),
  ]);
  if (!started) process.exitCode = 1;
  server.stderr?.destroy();
  if (server.connected) server.disconnect();
  server.unref();
}

/** Lets the process that started this daemon exit. It may be gone already. */
export function reportStarted(): void {
  if (isDaemon() && process.connected) process.send?.("started", () => undefined);
}
