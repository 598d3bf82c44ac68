/** The backup file, and what a server and `keeper backup` say to each other. docs/formats.md has the layouts. */
import type { FileFormat } from "../../../../snapshot/index.js";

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

export function timeOfBackup(header: Buffer): number {
  return Number(header.readBigUInt64BE());
}
