import { readFileSync, statSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { configError } from "./element.js";

const MAX_FILE_BYTES = 16 * 1024 * 1024;
const DECLARED_ENCODING = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.-]+)/;

/** An error's cause without the call and path that Node adds to it. */
export function describeFailure(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? message;
}

export function readSmallFile(file: string): Buffer {
  try {
    const stats = statSync(file);
    if (stats.isDirectory()) throw new Error("it is a folder");
    if (stats.isCharacterDevice() || stats.isBlockDevice()) throw new Error("it is a device");
    if (stats.size > MAX_FILE_BYTES) throw new Error("it is larger than 16 MiB");
    return readFileSync(file);
  } catch (error) {
    throw configError(file, `cannot be read: ${describeFailure(error)}`);
  }
}

/** The text of a file however it was saved, without a byte-order mark and with `\n` line ends. */
export function readTextFile(file: string): string {
  return decode(readSmallFile(file), file).replace(/\r\n?/g, "\n");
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
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] > 0 && bytes[1] === 0)) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] > 0)) return "utf-16be";
  const declared = DECLARED_ENCODING.exec(bytes.toString("latin1", 0, 200))?.[1];
  // A declaration that could be read byte by byte is not in UTF-16, whatever it says.
  return declared === undefined || /^utf/i.test(declared) ? "utf-8" : declared;
}
