/** A record of a `.log`: the changes of one write, after their first sequence number (8 bytes) and their count (4). */
import { Cursor, Unsound } from "./cursor.js";
import type { Change } from "./table.js";

const COUNT_OFFSET = 8;
const HEADER_BYTES = 12;

export function firstSequenceOf(batch: Buffer): number {
  return new Cursor(batch).unsigned(6);
}

/** From the first bytes of a batch. Undefined if they are too few to tell. */
export function changeCountOf(start: Buffer): number | undefined {
  return start.length < HEADER_BYTES ? undefined : start.readUInt32LE(COUNT_OFFSET);
}

/** From the first bytes of a batch. Undefined unless they reach the value of its last change. */
export function lengthOf(start: Buffer): number | undefined {
  const cursor = new Cursor(start, HEADER_BYTES);
  try {
    for (let left = changeCountOf(start) ?? 0; left > 0; left--) {
      const { valueBytes } = readUpToValue(cursor);
      if (left === 1) return cursor.offset + valueBytes;
      cursor.skip(valueBytes);
    }
  } catch (error) {
    if (!(error instanceof Unsound)) throw error;
  }
  return undefined;
}

/** Returns the sequence number that the next batch starts with. */
export function scanBatch(batch: Buffer, visit: (change: Change) => void): number {
  let sequence = firstSequenceOf(batch);
  for (const cursor = new Cursor(batch, HEADER_BYTES); !cursor.atEnd; sequence++) {
    const { key, deleted, valueBytes } = readUpToValue(cursor);
    visit({ key, sequence, deleted, start: cursor.skip(valueBytes), end: cursor.offset });
  }
  return sequence;
}

function readUpToValue(cursor: Cursor): { key: string; deleted: boolean; valueBytes: number } {
  const deleted = cursor.unsigned(1) === 0;
  const key = cursor.sized().toString("latin1");
  return { key, deleted, valueBytes: deleted ? 0 : cursor.varint() };
}
