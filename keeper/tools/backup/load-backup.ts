import { createHash, randomInt } from "node:crypto";
import { decodeSections, readPieces, realFileSystem, SectionDecoder } from "../../../snapshot/index.js";
import { BACKUP_FORMAT, timeOfBackup } from "../../server/admin/backup/format.js";
import type { State } from "../../state/contract.js";
import { restoreState } from "../../state/index.js";
import { OFFLINE_SETTINGS } from "./seed.js";

interface Backup {
  readonly state: State;
  /** Of the last log entry that the state includes. */
  readonly index: number;
  readonly takenAtMs: number;
  readonly hash: Buffer;
}

/** Rejects, naming the file, unless every checksum and the state's digest are right. */
export async function loadBackup(path: string, onProgress: (text: string) => void): Promise<Backup> {
  const builder = restoreState(OFFLINE_SETTINGS, randomInt(2 ** 31));
  const decoder = new SectionDecoder({ format: BACKUP_FORMAT, path });
  const hash = createHash("sha256");
  let takenAtMs: number | undefined;
  let bytes = 0;
  for await (const section of decodeSections(decoder, readPieces(realFileSystem, path))) {
    if (takenAtMs === undefined) takenAtMs = timeOfBackup(section);
    else builder.push(section);
    hash.update(section);
    onProgress(`read ${(bytes += section.length).toLocaleString("en")} bytes`);
  }
  return { state: builder.finish(), index: decoder.index, takenAtMs: takenAtMs!, hash: hash.digest() };
}
