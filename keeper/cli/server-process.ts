import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { setFlagsFromString } from "node:v8";
import { loadConfig } from "../config/load.js";
import type { ConfigSource } from "../config/types.js";
import { createLogging } from "../platform/logging/logging.js";
import { type RunningServer, startServer } from "../server/server.js";
import { VERSION } from "../platform/version.js";

/** The share of `shutdown_timeout` that stopping may take. The rest is for flushing the log and exiting. */
const STOP_SHARE = 0.85;

/**
 * V8 counts buffers against the room that it gives the heap to grow. This heap is small and buffers come and go fast, so
 * by default a busy server runs ten full collections a second.
 */
const HEAP_GROWTH_FLAG = "--heap-growing-percent=300";

export interface ProcessFlags {
  readonly forceRecovery?: boolean;
  readonly pidFile?: string;
  readonly logFile?: string;
  readonly errorlogFile?: string;
}

/** A server's life as a process: signals, the pid file and the exit code. */
export async function runServerProcess(source: ConfigSource, flags: ProcessFlags): Promise<void> {
  setFlagsFromString(HEAP_GROWTH_FLAG);
  const loaded = loadConfig(source);
  const { config } = loaded;
  const logging = createLogging(config.logger, { logFile: flags.logFile, errorLogFile: flags.errorlogFile });
  const { log } = logging;
  let server: RunningServer | undefined;
  let stopping = false;
  let exiting = false;

  const exit = (code: number): void => {
    if (exiting) return;
    exiting = true;
    void logging.close().finally(() => process.exit(code));
  };
  const fail = (error: Error): void => {
    if (exiting) return;
    log.error(error.message);
    process.stderr.write(`keeper: ${error.message}\n`);
    exit(1);
  };
  const stop = (signal: NodeJS.Signals): void => {
    if (stopping) return;
    stopping = true;
    log.info(`Stopping on ${signal}`);
    // Everything acknowledged is already on disk, so leaving early loses nothing.
    if (server === undefined) return exit(0);
    setTimeout(() => {
      log.warn("Leaving the rest of the shutdown undone, to keep within shutdown_timeout");
      exit(0);
    }, config.shutdownTimeoutMs * STOP_SHARE);
    server.stop().then(() => {
      log.info("Stopped");
      exit(0);
    }, fail);
  };
  process.on("SIGTERM", stop).on("SIGINT", stop);
  process.on("uncaughtException", (error) => fail(new Error(`Stopping on an internal error: ${error.stack}`)));

  log.info(`Keeper ${VERSION} starts as server ${config.serverId}, with ${loaded.files[0] ?? "the built-in config"}`);
  for (const warning of loaded.warnings) log.warn(warning);
  try {
    const forceRecovery = flags.forceRecovery ?? false;
    server = await startServer({ source, loaded, logging, forceRecovery, onFatal: fail });
    // Only now, so that a second server that is refused its folders leaves the first one's file alone.
    if (flags.pidFile !== undefined) keepPidFile(flags.pidFile);
  } catch (error) {
    fail(error as Error);
  }
}

function keepPidFile(path: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `${process.pid}\n`);
  } catch (error) {
    throw new Error(`Cannot write the pid file: ${(error as Error).message}`, { cause: error });
  }
  process.once("exit", () => rmSync(path, { force: true }));
}
