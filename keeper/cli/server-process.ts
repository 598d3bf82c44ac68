import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { setFlagsFromString } from "node:v8";
import { loadConfig } from "../config/load.js";
import type { ConfigSource } from "../config/types.js";
import { createLogging } from "../platform/logging/logging.js";
import { VERSION } from "../platform/version.js";
import type { RunShellLine } from "../server/admin/http/api/services.js";
import { type RunningServer, startServer } from "../server/server.js";
import { reportStarted } from "./daemon.js";
import { killThisProcessAfter } from "./exit-deadline.js";
import { closeUnwantedDebugger, handleSignals } from "./signals.js";
import { type TakeoverFlags, takeoverRequest } from "./takeover-request.js";

/** The share of `shutdown_timeout` that stopping the server may take. The rest is for writing the log and exiting. */
const STOP_SHARE = 0.8;
/** After this share the process is killed, but it always gets `MIN_EXIT_MS` to exit by itself. */
const KILL_SHARE = 0.98;
const MIN_EXIT_MS = 900;

/**
 * V8 counts buffers against the room that it gives the heap to grow. This heap is small and buffers come and go fast, so
 * by default a busy server runs ten full collections a second.
 */
const HEAP_GROWTH_FLAG = "--heap-growing-percent=300";

const runShellLine: RunShellLine = async (line) => (await import("../tools/shell/embedded.js")).runShellLine(line);

export interface ProcessFlags extends TakeoverFlags {
  readonly forceRecovery?: boolean;
  readonly pidFile?: string;
  readonly logFile?: string;
  readonly errorlogFile?: string;
}

/** A server's life as a process: signals, the pid file and the exit code. */
export async function runServerProcess(source: ConfigSource, flags: ProcessFlags): Promise<void> {
  setFlagsFromString(HEAP_GROWTH_FLAG);
  await closeUnwantedDebugger();
  const loaded = loadConfig(source);
  const { config } = loaded;
  const onStartedInImage = source.env.KEEPER_IMAGE_ROOT
    ? (await import("./image-start.js")).prepareInImage(source, loaded)
    : undefined;
  const logging = createLogging(config.logger, { logFile: flags.logFile, errorLogFile: flags.errorlogFile });
  const { log } = logging;
  const stopLimitMs = config.shutdownTimeoutMs * STOP_SHARE;
  const killLimitMs = Math.max(config.shutdownTimeoutMs * KILL_SHARE, stopLimitMs + MIN_EXIT_MS);
  let server: RunningServer | undefined;
  let reloadOnceStarted = false;
  let stopping = false;
  let exiting = false;

  const beginStopping = (): void => {
    if (!stopping) killThisProcessAfter(killLimitMs);
    stopping = true;
  };
  const exit = (code: number): void => {
    if (exiting) return;
    exiting = true;
    void logging.close().finally(() => process.exit(code));
  };
  const fail = (error: Error): void => {
    if (exiting) return;
    beginStopping();
    log.error(error.message);
    process.stderr.write(`keeper: ${error.message}\n`);
    exit(1);
  };
  const stop = (signal: NodeJS.Signals): void => {
    if (stopping) return;
    setTimeout(() => {
      log.warn("Leaving the rest of the shutdown undone, to keep within shutdown_timeout");
      exit(0);
    }, stopLimitMs);
    beginStopping();
    log.info(`Stopping on ${signal}`);
    // Everything acknowledged is already on disk, so leaving early loses nothing.
    if (server === undefined) return exit(0);
    server.stop().then(() => {
      log.info("Stopped");
      exit(0);
    }, fail);
  };
  const reload = (signal: NodeJS.Signals): void => {
    logging.reopen();
    if (stopping) return;
    log.info(`Reopening the log files and rereading the configuration on ${signal}`);
    reloadOnceStarted = true;
    server?.reloadConfig();
  };
  const stray = (signal: NodeJS.Signals): void =>
    log.warn(`Ignoring ${signal}. SIGTERM stops the server; SIGHUP reopens its logs and rereads its configuration`);
  handleSignals({ stop, reload, stray });
  process.on("uncaughtException", (error) => fail(new Error(`Stopping on an internal error: ${error.stack}`)));
  // A daemon's standard error has no reader, and a failed write must not count as an internal error.
  process.stderr.on("error", () => undefined);

  log.info(`Keeper ${VERSION} starts as server ${config.serverId}, with ${loaded.files[0] ?? "the built-in config"}`);
  for (const warning of loaded.warnings) log.warn(warning);
  let isUnderWay = false;
  // Not sooner, so that a second server that is refused its folders leaves the first one's pid file alone.
  const onUnderWay = (): void => {
    if (isUnderWay) return;
    isUnderWay = true;
    if (flags.pidFile !== undefined) keepPidFile(flags.pidFile);
    reportStarted();
  };
  try {
    const forceRecovery = flags.forceRecovery ?? false;
    const request = await takeoverRequest(source, loaded, flags, log);
    const takeover = request && { ...request, onUnderWay };
    server = await startServer({ source, loaded, logging, forceRecovery, takeover, runShellLine, onFatal: fail });
    if (reloadOnceStarted) server.reloadConfig();
    onStartedInImage?.(log);
    onUnderWay();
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
