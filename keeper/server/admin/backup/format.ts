/** The backup file, and what a server and the commands on its host say to each other. docs/formats.md has the layouts. */
import { type FileFormat, SectionEncoder } from "../../../../snapshot/index.js";

export const BACKUP_FORMAT: FileFormat = { name: "backup", magic: "KEEPBKUP", version: 1 };

/** The client's first byte. */
export const Question = {
  Backup: 1,
  /** A `LogQuestion` follows. */
  Log: 2,
  /** ZooKeeper's protocol follows, both ways, for a session that passes every ACL. */
  Session: 3,
} as const;

/** The server's first byte, unless it was asked for a session. */
export const Answer = {
  /** The backup file follows, byte for byte, or a `LogPage`. */
  Given: 1,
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
