/** The backup file, and what a server and `keeper backup` say to each other. docs/formats.md has the layouts. */
import { type FileFormat, SectionEncoder } from "../../../../snapshot/index.js";

export const BACKUP_FORMAT: FileFormat = { name: "backup", magic: "KEEPBKUP", version: 1 };

/** The client's one byte. The server answers with one of the `Answer` bytes. */
export const REQUEST_VERSION = 1;

export const Answer = {
  /** The backup file follows, byte for byte. */
  Backup: 1,
  /** The reason follows, as text. */
  Refusal: 2,
} as const;

export function encodeBackupHeader(timeMs: number): Buffer {
  const header = Buffer.alloc(8);
  header.writeBigUInt64BE(BigInt(timeMs));
  return header;
}

export async function* encodeBackup(
  index: number,
  timeMs: number,
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const encoder = new SectionEncoder(BACKUP_FORMAT, index);
  yield Buffer.concat([encoder.preamble, encoder.section(encodeBackupHeader(timeMs))]);
  for await (const chunk of chunks) yield encoder.section(chunk);
  yield encoder.end();
}

export function timeOfBackup(header: Buffer): number {
  return Number(header.readBigUInt64BE());
}
