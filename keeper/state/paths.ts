/** Paths, as ranges of UTF-8 bytes. */
import { sameBytes } from "./bytes.js";
import { mixBytes } from "./hashing.js";
import { WriteRule, type WriteRules } from "./write-rules.js";

export const SLASH = 0x2f;
const DOT = 0x2e;
const KEEPER = Buffer.from("/keeper");
/** ZooKeeper tests UTF-16 units, so it refuses all beyond U+FFFF, and U+FFFD, which malformed UTF-8 decodes to. */
const FORBIDDEN_BEYOND_ASCII = /[\u0080-\u009f\ud800-\uf8ff\ufff0-\uffff]/;

export function isValidPath(bytes: Buffer, start: number, end: number, rules: WriteRules): boolean {
  if (start === end || bytes[start] !== SLASH) return false;
  if (end - start === 1) return true;
  if (rules & WriteRule.KeeperPaths) return !hasEmptyName(bytes, start, end);
  let nameStart = start + 1;
  let ascii = true;
  for (let at = nameStart; at < end; at++) {
    const byte = bytes[at];
    if (byte === SLASH) {
      if (!isValidName(bytes, nameStart, at)) return false;
      nameStart = at + 1;
    } else if (byte < 0x20 || byte === 0x7f) return false;
    else if (byte > 0x7f) ascii = false;
  }
  if (!isValidName(bytes, nameStart, end)) return false;
  return ascii || !FORBIDDEN_BEYOND_ASCII.test(bytes.toString("utf8", start, end));
}

/** ClickHouse Keeper takes any other bytes for a name. */
function hasEmptyName(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start + 1; at < end; at++) if (bytes[at] === SLASH && bytes[at - 1] === SLASH) return true;
  return bytes[end - 1] === SLASH;
}

/** Refuses the empty name, `.` and `..`. */
function isValidName(bytes: Buffer, start: number, end: number): boolean {
  return end - start > 2 || (end > start && (bytes[start] !== DOT || bytes[end - 1] !== DOT));
}

export function hasForbiddenNul(bytes: Buffer, start: number, end: number, rules: WriteRules): boolean {
  if (rules & WriteRule.KeeperPaths) return false;
  for (let at = start; at < end; at++) if (bytes[at] === 0) return true;
  return false;
}

/** Returns -1 if there is none. */
export function lastSlash(bytes: Buffer, start: number, end: number): number {
  for (let at = end - 1; at >= start; at--) if (bytes[at] === SLASH) return at;
  return -1;
}

export function nextSlash(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== SLASH) at++;
  return at;
}

/** `/keeper` or anything below it. */
export function isKeeperPath(bytes: Buffer, start: number, end: number): boolean {
  const after = start + KEEPER.length;
  return after <= end && (after === end || bytes[after] === SLASH) && sameBytes(bytes, start, KEEPER, 0, KEEPER.length);
}

/** The hash that the node at this path has or would have: that of its name on top of its parent's. The root's is 0. */
export function hashPath(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let nameStart = start + 1; nameStart < end;) {
    const nameEnd = nextSlash(bytes, nameStart, end);
    hash = mixBytes(hash, bytes, nameStart, nameEnd);
    nameStart = nameEnd + 1;
  }
  return hash;
}
