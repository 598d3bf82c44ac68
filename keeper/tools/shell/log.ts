import { printableText } from "./text.js";

/** ClickHouse's names, quietest first. */
export const LOG_LEVELS = [
  "none",
  "fatal",
  "critical",
  "error",
  "warning",
  "notice",
  "information",
  "debug",
  "trace",
] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Remarks beside the answers. A command's failure is not one of them, and is always shown. */
export type Log = (level: LogLevel, message: string) => void;

export function createLog(threshold: LogLevel, write: (text: string) => void): Log {
  return (level, message) => {
    if (LOG_LEVELS.indexOf(level) <= LOG_LEVELS.indexOf(threshold)) write(`${printableText(message)}\n`);
  };
}
