import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pino } from "pino";
import type { Logger } from "../../../raft/ports.js";
import type { LoggerConfig, LogLevel } from "./options.js";
import { LogConsole, type ConsoleStream } from "./console.js";
import { formatJson, formatText, shorten, type LogRecord } from "./format.js";
import { LogFile } from "./log-file.js";

const CLOSE_TIMEOUT_MS = 500;
const RANK: Record<LogLevel, number> = { debug: 0, info: 1, warn: 2, error: 3, silent: 4 };
const stricter = (one: LogLevel, other: LogLevel): LogLevel => (RANK[one] > RANK[other] ? one : other);
const looser = (one: LogLevel, other: LogLevel): LogLevel => (RANK[one] < RANK[other] ? one : other);

interface LoggingOptions {
  /** These two take the place of the configured files. */
  readonly logFile?: string;
  readonly errorLogFile?: string;
  readonly console?: ConsoleStream;
}

export interface Logging {
  readonly log: Logger;
  readonly raftLog: Logger;
  setLevels(config: LoggerConfig): void;
  /** A further file, which is rotated, reopened and closed with the others. */
  openFile(path: string): LogFile;
  /** For when another program has rotated the files. */
  reopen(): void;
  /** Resolves once everything is written, or after half a second if a disk or the console's reader is stuck. */
  close(): Promise<void>;
}

export function createLogging(config: LoggerConfig, options: LoggingOptions = {}): Logging {
  const outputs = new Outputs(config, options);
  const root = pino(
    { base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    { write: (line: string) => outputs.write(JSON.parse(line) as LogRecord) },
  );
  const general = root.child({ name: "keeper" });
  const raft = root.child({ name: "raft" });
  const setLevels = (levels: LoggerConfig): void => {
    const loosest = looser(levels.level, levels.consoleLevel ?? levels.level);
    outputs.levels = levels;
    general.level = loosest;
    raft.level = stricter(loosest, levels.raftLevel);
  };
  setLevels(config);
  return {
    log: plain(general),
    raftLog: plain(raft),
    setLevels,
    openFile: (path) => outputs.addOther(new LogFile(path, config)),
    reopen: () => outputs.reopen(),
    close: () => outputs.close(),
  };
}

function plain(logger: pino.Logger): Logger {
  return {
    debug: (message) => logger.debug(shorten(message)),
    info: (message) => logger.info(shorten(message)),
    warn: (message) => logger.warn(shorten(message)),
    error: (message) => logger.error(shorten(message)),
  };
}

/** Hands each record to the console and the files that want it. */
class Outputs {
  levels: Pick<LoggerConfig, "level" | "consoleLevel">;
  readonly #json: boolean;
  readonly #console: LogConsole;
  readonly #consoleOn: boolean;
  readonly #coloured: boolean;
  readonly #files: { file: LogFile; least: LogLevel; failing: boolean }[] = [];
  readonly #others: LogFile[] = [];

  constructor(config: LoggerConfig, options: LoggingOptions) {
    const { logFile = config.file, errorLogFile = config.errorFile, console = process.stdout } = options;
    const addFile = (path: string | undefined, least: LogLevel): void => {
      if (path === undefined || this.#files.some(({ file }) => file.path === resolve(path))) return;
      this.#files.push({ file: new LogFile(resolve(path), config), least, failing: false });
    };
    addFile(logFile, "debug");
    addFile(errorLogFile, "warn");
    this.levels = config;
    this.#json = config.json;
    this.#console = new LogConsole(console);
    this.#consoleOn = config.console ?? (logFile === undefined || console.isTTY === true);
    this.#coloured = console.isTTY === true && !process.env.NO_COLOR;
  }

  write(record: LogRecord): void {
    const { level, consoleLevel = level } = this.levels;
    let printed = this.#consoleOn && RANK[record.level] >= RANK[consoleLevel];
    if (printed) this.#print(record);
    for (const output of this.#files) {
      if (RANK[record.level] < RANK[stricter(level, output.least)]) continue;
      output.file.write(this.#format(record, false), (error) => {
        const wasFailing = output.failing;
        output.failing = error !== undefined;
        if (error === undefined) return;
        const msg = `Logging to the console while ${output.file.path} cannot be written: ${error.message}`;
        if (!wasFailing) this.#print({ ...record, level: "error", name: "keeper", msg });
        if (!printed) this.#print(record);
        printed = true;
      });
    }
  }

  addOther(file: LogFile): LogFile {
    this.#others.push(file);
    return file;
  }

  get #allFiles(): LogFile[] {
    return [...this.#files.map(({ file }) => file), ...this.#others];
  }

  reopen(): void {
    for (const file of this.#allFiles) file.reopen();
  }

  async close(): Promise<void> {
    // The files come first, since a line that they refuse goes to the console.
    const written = Promise.allSettled(this.#allFiles.map((file) => file.close())).then(() => this.#console.flush());
    await Promise.race([written, sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
  }

  #print(record: LogRecord): void {
    this.#console.write(this.#format(record, this.#coloured), (lines) => {
      const msg = `${lines} lines were dropped because nothing read the console`;
      return this.#format({ ...record, level: "warn", name: "keeper", msg }, this.#coloured);
    });
  }

  #format(record: LogRecord, coloured: boolean): string {
    return this.#json ? formatJson(record) : formatText(record, coloured);
  }
}
