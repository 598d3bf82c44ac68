export type LogLevel = "debug" | "info" | "warn" | "error" | "silent";

export interface LoggerConfig {
  /** Live. */
  readonly level: LogLevel;
  /** Live. Narrows `level` for Raft's lines. */
  readonly raftLevel: LogLevel;
  /** Live. Takes the place of `level` on the console. */
  readonly consoleLevel: LogLevel | undefined;
  /** Unset, the console is used when there is no log file. */
  readonly console: boolean | undefined;
  readonly json: boolean;
  readonly file: string | undefined;
  /** Receives warnings and errors. */
  readonly errorFile: string | undefined;
  /** Undefined if files are never rotated. */
  readonly rotateAtBytes: number | undefined;
  readonly rotatedFilesToKeep: number;
  readonly compress: boolean;
}
