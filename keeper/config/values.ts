/** Parsers from a setting's text to its value. Each throws what it expected. */
import { isIP } from "node:net";
import { resolve } from "node:path";
import type { LogLevel } from "../platform/logging/options.js";

export type Parser<Value> = (text: string) => Value;

export const MAX_INT32 = 2 ** 31 - 1;
const MAX_LOG_FILES = 1000;
const PREFIXES = "KMGT";

export function text(value: string): string {
  return value;
}

/** Wraps a parser so that an empty element counts as not set. */
export function optional<Value>(parse: Parser<Value>): Parser<Value | undefined> {
  return (value) => (value === "" ? undefined : parse(value));
}

export function matching(pattern: RegExp, expected: string): Parser<string> {
  return (value) => {
    if (!pattern.test(value)) throw new Error(expected);
    return value;
  };
}

export function oneOf<Value>(choices: Record<string, Value>): Parser<Value> {
  return (value) => {
    const key = Object.keys(choices).find((choice) => choice.toLowerCase() === value.toLowerCase());
    if (key === undefined) throw new Error(`one of ${Object.keys(choices).join(", ")}`);
    return choices[key];
  };
}

export function flag(value: string): boolean {
  if (/^(true|yes|on)$/i.test(value)) return true;
  if (/^(false|no|off)$/i.test(value)) return false;
  if (/^[+-]?\d+$/.test(value)) return Number(value) !== 0;
  throw new Error("true or false");
}

function wholeNumber(value: string, kilo = 1000): number {
  if (/^0x[\da-f]+$/i.test(value)) return Number(value);
  const [, digits, prefix, binary] = /^\+?(\d+)(?: ?([kKMGT])(i)?)?$/.exec(value) ?? [];
  const power = prefix === undefined ? 0 : PREFIXES.indexOf(prefix.toUpperCase()) + 1;
  return Number(digits) * (binary === undefined ? kilo : 1024) ** power;
}

/** For ports and ids, which take no suffix and are never rounded into range. */
export function between(min: number, max: number): Parser<number> {
  return (value) => {
    const number = /[kKMGT]i?$/.test(value) ? NaN : wholeNumber(value);
    if (!(number >= min && number <= max)) throw new Error(`a whole number from ${min} to ${max}`);
    return number;
  };
}

/** For amounts. People write a huge one to mean "no limit", so it is lowered to `cap` and not refused. */
export function atLeast(min: number, cap = Number.MAX_SAFE_INTEGER): Parser<number> {
  return (value) => {
    const number = wholeNumber(value);
    if (!(number >= min)) throw new Error(`a whole number of ${min} or more, such as 500, 10K or 16Mi`);
    return Math.min(number, cap);
  };
}

/** 0 lets the system choose. */
export const port = between(0, 65535);
export const serverId = between(0, MAX_INT32);
export const urlPath = matching(/^\/\S*$/, "a path that starts with /");

/** A server with a negative priority stays out of the lead, as one with 0 does. */
export function priority(value: string): number {
  return /^-\d+$/.test(value) ? 0 : between(0, MAX_INT32)(value);
}

export function ratio(value: string): number {
  if (!/^\+?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(value)) throw new Error("a fraction such as 0.9");
  return Number(value);
}

export function path(value: string): string {
  if (value === "" || /\p{Cc}/u.test(value)) throw new Error("a path");
  return resolve(value);
}

export function host(value: string): string {
  const bare = value.replace(/^\[(.*)\]$/, "$1");
  if (isIP(bare) === 0 && !/^[\p{L}\p{M}\p{N}_][\p{L}\p{M}\p{N}_.-]*$/u.test(bare)) {
    throw new Error("a host name or an IP address, without a port");
  }
  return bare;
}

/** Here, as in ClickHouse, K, M and G are powers of 1024. */
export function logFileSize(value: string): number {
  const bytes = /^(never|0)$/i.test(value) ? Infinity : wholeNumber(value.replace(/B$/, ""), 1024);
  if (!(bytes > 0)) throw new Error("a size such as 100M, or never");
  return bytes;
}

/** `none`, for no limit, and larger numbers are lowered to the limit. */
export function logFileCount(value: string): number {
  return /^none$/i.test(value) ? MAX_LOG_FILES : atLeast(0, MAX_LOG_FILES)(value);
}

/** ClickHouse also takes a level by its number. */
const NUMBERED_LEVELS = ["none", "fatal", "critical", "error", "warning", "notice", "information", "debug", "trace"];

export function logLevel(value: string): LogLevel {
  return namedLogLevel(/^[0-8]$/.test(value) ? NUMBERED_LEVELS[Number(value)] : value);
}

const namedLogLevel = oneOf<LogLevel>({
  test: "debug",
  trace: "debug",
  debug: "debug",
  information: "info",
  info: "info",
  notice: "info",
  warning: "warn",
  warn: "warn",
  error: "error",
  critical: "error",
  fatal: "error",
  none: "silent",
});

export function logLevelName(value: string): string {
  logLevel(value);
  return value.toLowerCase();
}
