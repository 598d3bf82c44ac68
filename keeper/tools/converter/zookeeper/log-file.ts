import { Reader } from "../../../protocol/reader.js";
import { adler32 } from "./adler32.js";
import { checkFileHeader, openFile } from "./files.js";
import { MAX_RECORD_BYTES, type Input } from "./input.js";

export const FILE_HEADER_BYTES = 16;
/** The checksum as a long, and the length. */
export const RECORD_HEADER_BYTES = 12;
export const END_OF_RECORD = 0x42;
const ZEROS = Buffer.alloc(256 * 1024);

/**
 * Passes on each checked entry, from the record at `start` if that is given. Returns whether the file ends in a record that
 * was only partly written.
 */
export async function readLog(path: string, visit: (entry: Buffer) => void, start = 0): Promise<boolean> {
  const input = openFile(path, start);
  try {
    if (start > 0) return await readRecords(input, visit);
    const header = await input.peek(FILE_HEADER_BYTES);
    if (header.length < FILE_HEADER_BYTES) return true;
    if (isZero(header)) return await checkTail(input, 0);
    await input.read((reader) => checkFileHeader(reader, "ZKLG"));
    return await readRecords(input, visit);
  } finally {
    await input.close();
  }
}

async function readRecords(input: Input, visit: (entry: Buffer) => void): Promise<boolean> {
  for (;;) {
    const damage = (fault: string): Error => new Error(`the record at byte ${input.position} ${fault}`);
    const header = await input.peek(RECORD_HEADER_BYTES);
    if (header.length < RECORD_HEADER_BYTES) return !isZero(header);
    const reader = new Reader(header);
    const [checksum, length] = [reader.long(), reader.int()];
    if (checksum !== checksum >>> 0 || length < 0 || length > MAX_RECORD_BYTES)
      throw damage("has an impossible header");
    const body = (await input.peek(RECORD_HEADER_BYTES + length + 1)).subarray(RECORD_HEADER_BYTES);
    const entry = body.subarray(0, length);
    // Files are padded with zeros in advance, so a write that a crash cut short ends in them or at the end of the file.
    if (length === 0 || !body[length]) {
      if (holdsWholeEntry(body, checksum)) throw damage("has a wrong length");
      return checkTail(input, RECORD_HEADER_BYTES + entry.length);
    }
    if (body[length] !== END_OF_RECORD || adler32(entry) !== checksum) throw damage("does not match its checksum");
    visit(entry);
    input.skip(RECORD_HEADER_BYTES + body.length);
  }
}

/**
 * Tells a damaged length from a write that a crash cut short: if a prefix of `body` matches the checksum, the entry is
 * whole and its length is wrong.
 */
function holdsWholeEntry(body: Buffer, checksum: number): boolean {
  let sum = 1;
  let summed = 0;
  for (let end = body.indexOf(END_OF_RECORD); end !== -1; end = body.indexOf(END_OF_RECORD, end + 1)) {
    sum = adler32(body.subarray(summed, end), sum);
    summed = end;
    if (sum === checksum) return true;
  }
  return false;
}

/** Nothing but padding may follow the unfinished record, if there is one. Returns whether there is. */
async function checkTail(input: Input, unfinishedBytes: number): Promise<boolean> {
  const start = input.position;
  const torn = (await input.peek(unfinishedBytes)).some((byte) => byte !== 0);
  input.skip(unfinishedBytes);
  for (let rest = await input.peek(ZEROS.length); rest.length > 0; rest = await input.peek(ZEROS.length)) {
    if (!isZero(rest)) throw new Error(`its records break off at byte ${start}, yet more follows`);
    input.skip(rest.length);
  }
  return torn;
}

function isZero(bytes: Buffer): boolean {
  return bytes.equals(ZEROS.subarray(0, bytes.length));
}
