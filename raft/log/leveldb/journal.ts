/** The records of a `.log` or `MANIFEST` file. LevelDB's own reader skips what it cannot read in a `.log`. */
import { lengthOf } from "./batch.js";
import { hasOneChangedByte } from "./changed-byte.js";
import { Unsound } from "./cursor.js";
import { endAfter, endOf, endsRecord, hasChecksum, hasPlausibleHeader, HEADER_BYTES, skipPadding } from "./fragment.js";
import { isStrayData, isTornWrite } from "./torn-write.js";

export interface JournalRecord {
  readonly bytes: Buffer;
  /** The offset in the file just past this record. */
  readonly end: number;
}

/** What is known of the values in a `.log`. */
export interface ValueFormat {
  /** Each ends with this. */
  readonly endMark: Buffer;
  readonly isIntact: (key: string, value: Buffer) => boolean;
}

/**
 * Yields each complete record, stops at a torn write and throws at damage. Returns the first bytes of the torn record,
 * as far as there are any. A manifest has no `values`.
 */
export function* journalRecords(file: Buffer, values?: ValueFormat): Generator<JournalRecord, Buffer> {
  let fragments: Buffer[] = [];
  for (let end = 0; skipPadding(end) + HEADER_BYTES <= file.length;) {
    const at = skipPadding(end);
    const continuing = fragments.length > 0;
    if (!hasPlausibleHeader(file, at, continuing) || !hasChecksum(file, at)) {
      if (!isTornTail(file, end, fragments, values)) throw new Unsound(`has a damaged record at byte ${at}`);
      return fragments[0] ?? file.subarray(at + HEADER_BYTES);
    }
    end = endOf(file, at);
    fragments.push(file.subarray(at + HEADER_BYTES, end));
    if (endsRecord(file, at)) {
      yield { bytes: continuing ? Buffer.concat(fragments) : fragments[0], end };
      fragments = [];
    }
  }
  return fragments[0] ?? Buffer.alloc(0);
}

/** `fragments` are the sound ones of the record that cannot be finished, and the last of them ends at `soundEnd`. */
function isTornTail(file: Buffer, soundEnd: number, fragments: Buffer[], values: ValueFormat | undefined): boolean {
  if (values && hasOneChangedByte(file, soundEnd, fragments, values.isIntact)) return false;
  if (fragments.length === 0) {
    return isTornWrite(file, soundEnd, false) || isStrayData(file, skipPadding(soundEnd), values?.endMark);
  }
  // The next header may be lost, but the start of a batch often tells its length, and so whether more follows it.
  const start = Buffer.concat(fragments);
  const length = values && lengthOf(start);
  if (length !== undefined && endAfter(soundEnd, length - start.length) < file.length) return false;
  return isTornWrite(file, soundEnd, true);
}
