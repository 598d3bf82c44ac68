import { isAscii } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { getSystemErrorMap } from "node:util";
import type * as Sniffer from "encoding-sniffer/sniffer";
import { configError } from "./element.js";

const MAX_FILE_BYTES = 16 * 1024 * 1024;
const SPACE = 0x20;

/** An error's cause without the call and path that Node adds to it. */
export function describeFailure(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? message;
}

export function readSmallFile(file: string, maxBytes = MAX_FILE_BYTES): Buffer {
  try {
    const stats = statSync(file);
    if (stats.isDirectory()) throw new Error("it is a folder");
    if (stats.isCharacterDevice() || stats.isBlockDevice()) throw new Error("it is a device");
    if (stats.size > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
    return readFileSync(file);
  } catch (error) {
    throw configError(file, `cannot be read: ${describeFailure(error)}`);
  }
}

/** The text of a file however it was saved, without a byte-order mark and with `\n` line ends. */
export function readTextFile(file: string, maxBytes?: number): string {
  return decode(readSmallFile(file, maxBytes), file).replace(/\r\n?/g, "\n");
}

function decode(bytes: Buffer, file: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    if (encoding !== "utf-8") throw configError(file, `cannot be read as ${encoding}; save it as UTF-8`);
    // A stray byte in a comment does no harm. In a value, the replacement character is refused.
    return new TextDecoder().decode(bytes);
  }
}

function encodingOf(bytes: Buffer): string {
  // XML and YAML both allow UTF-16 without a byte-order mark. The sniffer follows HTML, which does not.
  if ((bytes[0] === 0) !== (bytes[1] === 0)) return bytes[0] === 0 ? "utf-16be" : "utf-16le";
  // Nearly every file is plain ASCII, and the sniffer would add tens of milliseconds to each start.
  if (isAscii(bytes)) return "utf-8";
  const { getEncoding } = createRequire(import.meta.url)("encoding-sniffer/sniffer") as typeof Sniffer;
  const start = bytes.findIndex((byte) => byte > SPACE);
  return getEncoding(bytes.subarray(start), { defaultEncoding: "utf-8" }).toLowerCase();
}
