/** LevelDB's `.ldb` files, uncompressed. `level` has no way to make LevelDB check their blocks' checksums. */
import { checksumOf } from "./checksum.js";
import { Cursor, Unsound } from "./cursor.js";

/** Each key is followed by a byte that is 0 for a deletion, and by the sequence number of its write. */
export const KEY_SUFFIX_BYTES = 8;
const FOOTER_BYTES = 48;
const MAGIC = Buffer.from("57fb808b247547db", "hex");
const LONGEST_KEY_BYTES = 256;

/** One write to one key. Of those to the same key, the one with the highest sequence number counts. */
export interface Change {
  readonly key: string;
  readonly sequence: number;
  readonly deleted: boolean;
  /** Where the value lies. */
  readonly start: number;
  readonly end: number;
}

/** Visits the changes in key order, and throws on reaching a damaged block. */
export function scanTable(file: Buffer, visit: (change: Change) => void): void {
  if (file.length < FOOTER_BYTES || !file.subarray(-MAGIC.length).equals(MAGIC)) throw new Unsound("has no footer");
  const footer = new Cursor(file, file.length - FOOTER_BYTES);
  const filterIndex = checkedBlock(file, footer);
  const dataIndex = checkedBlock(file, footer);
  const key = Buffer.alloc(LONGEST_KEY_BYTES);
  const indexKey = Buffer.alloc(LONGEST_KEY_BYTES);

  scanBlock(file, dataIndex, indexKey, (_, handleStart) => {
    scanBlock(file, checkedBlock(file, new Cursor(file, handleStart)), key, (keyBytes, start, end) => {
      const suffix = keyBytes - KEY_SUFFIX_BYTES;
      const sequence = key.readUIntLE(suffix + 1, 6);
      visit({ key: key.toString("latin1", 0, suffix), sequence, deleted: key[suffix] === 0, start, end });
    });
  });
  scanBlock(file, filterIndex, indexKey, (_, handleStart) => checkedBlock(file, new Cursor(file, handleStart)));
}

interface Block {
  readonly start: number;
  readonly end: number;
}

/** A block is followed by a byte for its compression and by the checksum of both. */
function checkedBlock(file: Buffer, handle: Cursor): Block {
  const start = handle.varint();
  const end = start + handle.varint();
  const sound = end + 5 <= file.length && checksumOf(file, start, end + 1) === file.readUInt32LE(end + 1);
  if (!sound) throw new Unsound(`has a damaged block at byte ${start}`);
  if (file[end] !== 0) throw new Unsound("was compressed by another program");
  return { start, end };
}

/** Each key is stored as its difference from the one before, and is rebuilt in `key`. */
function scanBlock(
  file: Buffer,
  block: Block,
  key: Buffer,
  visit: (keyBytes: number, valueStart: number, valueEnd: number) => void,
): void {
  if (block.end - block.start < 4) throw new Unsound(`has a malformed block at byte ${block.start}`);
  // The block ends with a list of offsets, for searching, and their count.
  const restartBytes = 4 + 4 * file.readUInt32LE(block.end - 4);
  for (const cursor = new Cursor(file, block.start, block.end - restartBytes); !cursor.atEnd;) {
    const shared = cursor.varint();
    const keyBytes = shared + cursor.varint();
    const valueBytes = cursor.varint();
    if (keyBytes < KEY_SUFFIX_BYTES || keyBytes > key.length) throw new Unsound("has a malformed key");
    for (let from = cursor.skip(keyBytes - shared), to = shared; to < keyBytes;) key[to++] = file[from++];
    visit(keyBytes, cursor.skip(valueBytes), cursor.offset);
  }
}
