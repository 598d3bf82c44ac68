/** The fields of a line as pino writes it. */
export interface LogRecord {
  readonly level: "debug" | "info" | "warn" | "error";
  readonly time: string;
  readonly name: string;
  readonly msg: string;
}

const COLOURS = { debug: 90, info: 32, warn: 33, error: 31 };
const MAX_MESSAGE_CHARACTERS = 16_384;
/** Controls, line separators and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

export function shorten(message: string): string {
  if (message.length <= MAX_MESSAGE_CHARACTERS) return message;
  return `${message.slice(0, MAX_MESSAGE_CHARACTERS)}... (${message.length - MAX_MESSAGE_CHARACTERS} more characters)`;
}

/** Messages quote what clients send. Escaping keeps that from faking a log line or controlling a terminal. */
export function escapeUnprintable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (one) => SHORT_ESCAPES[one] ?? `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function formatJson(record: LogRecord): string {
  return `${escapeUnprintable(JSON.stringify(record))}\n`;
}

export function formatText({ time, level, name, msg }: LogRecord, coloured: boolean): string {
  const label = level.toUpperCase().padEnd(5);
  return `${time} ${coloured ? `\x1b[${COLOURS[level]}m${label}\x1b[0m` : label} ${name}: ${escapeUnprintable(msg)}\n`;
}
