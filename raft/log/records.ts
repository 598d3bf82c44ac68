/** The keys and values of the log. docs/formats.md has the layout. */
import { crc32 } from "node:zlib";
import type { Entry, EntryKind } from "../types.js";
import type { ValueFormat } from "./leveldb/journal.js";

export const LOG_FORMAT_VERSION = 1;

/**
 * Sorts before the entries. Otherwise a table that held it would span all later entries' keys, and LevelDB would keep
 * merging it with each new table.
 */
export const STATE_KEY = "H";
const ENTRY_PREFIX = "e";
const INDEX_DIGITS = 14;

/** Ends every value, so that a complete write never ends in the zeros that a torn one can. */
const END_MARK = Buffer.from("\xfeLOG", "latin1");
const TRAILER_BYTES = 4 + END_MARK.length;
const ENTRY_HEADER_BYTES = 21;
const STATE_HEADER_BYTES = 5;
/** What an entry's key and value take beside its payload. */
export const ENTRY_OVERHEAD_BYTES = ENTRY_PREFIX.length + INDEX_DIGITS + ENTRY_HEADER_BYTES + TRAILER_BYTES;

export const VALUE_FORMAT: ValueFormat = { endMark: END_MARK, isIntact: (key, value) => isSealed(key, value, 0) };

export function entryKey(index: number): string {
  return ENTRY_PREFIX + index.toString(16).padStart(INDEX_DIGITS, "0");
}

export function encodeEntry(key: string, entry: Entry): Buffer {
  const value = Buffer.allocUnsafe(ENTRY_HEADER_BYTES + entry.payload.length + TRAILER_BYTES);
  value.writeUInt8(entry.kind, 0);
  value.writeDoubleBE(entry.term, 1);
  value.writeDoubleBE(entry.timeMs, 9);
  value.writeUInt32BE(entry.requests, 17);
  value.set(entry.payload, ENTRY_HEADER_BYTES);
  return seal(key, value);
}

/** Returns undefined unless the value is the one that was written under this key. */
export function decodeEntry(key: string, value: Buffer): Entry | undefined {
  if (!isSealed(key, value, ENTRY_HEADER_BYTES)) return undefined;
  return {
    index: parseInt(key.slice(ENTRY_PREFIX.length), 16),
    term: value.readDoubleBE(1),
    kind: value[0] as EntryKind,
    timeMs: value.readDoubleBE(9),
    requests: value.readUInt32BE(17),
    payload: value.subarray(ENTRY_HEADER_BYTES, -TRAILER_BYTES),
  };
}

export interface StateRecord {
  readonly version: number;
  readonly hardState: Buffer | undefined;
}

/** A log has this record from its creation, so that a lost hard state never looks like a new server's. */
export function encodeState(hardState: Buffer | undefined): Buffer {
  const value = Buffer.allocUnsafe(STATE_HEADER_BYTES + (hardState?.length ?? 0) + TRAILER_BYTES);
  value.writeUInt32BE(LOG_FORMAT_VERSION, 0);
  value.writeUInt8(hardState === undefined ? 0 : 1, 4);
  hardState?.copy(value, STATE_HEADER_BYTES);
  return seal(STATE_KEY, value);
}

export function decodeState(value: Buffer): StateRecord | undefined {
  if (!isSealed(STATE_KEY, value, STATE_HEADER_BYTES)) return undefined;
  const hardState = value[4] === 0 ? undefined : Buffer.from(value.subarray(STATE_HEADER_BYTES, -TRAILER_BYTES));
  return { version: value.readUInt32BE(0), hardState };
}

function checksum(key: string, value: Buffer): number {
  return crc32(value.subarray(0, -TRAILER_BYTES), crc32(key));
}

function seal(key: string, value: Buffer): Buffer {
  value.writeUInt32BE(checksum(key, value), value.length - TRAILER_BYTES);
  value.set(END_MARK, value.length - END_MARK.length);
  return value;
}

function isSealed(key: string, value: Buffer, headerBytes: number): boolean {
  const trailer = value.length - TRAILER_BYTES;
  return trailer >= headerBytes && value.readUInt32BE(trailer) === checksum(key, value);
}
