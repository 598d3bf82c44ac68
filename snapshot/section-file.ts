import type { AtomicFile } from "./atomic-file.js";
import type { FileSystem } from "./file-system.js";
import type { SectionDecoder, SectionEncoder } from "./sections.js";

const READ_BYTES = 1024 * 1024;
/** Sections up to this size all pass through the same memory as they are written. */
export const USUAL_SECTION_BYTES = 256 * 1024;

/** Returns the file's size. Nothing is left behind if the disk or `sections` fails. */
export async function writeSections(
  file: AtomicFile,
  encoder: SectionEncoder,
  sections: Iterable<Buffer> | AsyncIterable<Buffer>,
): Promise<number> {
  const room = Buffer.allocUnsafe(USUAL_SECTION_BYTES);
  try {
    await file.append(encoder.preamble);
    for await (const section of sections) await file.append(encoder.section(section, room));
    await file.append(encoder.end());
    return await file.commit();
  } catch (error) {
    await file.abort();
    throw error;
  }
}

/** Yields checked sections, and ends without an error only if the pieces made a whole file. */
export async function* decodeSections(
  decoder: SectionDecoder,
  pieces: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer, void> {
  for await (const piece of pieces) yield* decoder.push(piece);
  decoder.finish();
}

/** The next piece is being read while the caller works on this one. */
export async function* readPieces(fileSystem: FileSystem, path: string): AsyncGenerator<Buffer, void> {
  const explain = (error: Error): never => {
    throw new Error(`Cannot read ${path}: ${error.message}`, { cause: error });
  };
  const file = await fileSystem.open(path).catch(explain);
  let ahead = file.read(0, READ_BYTES);
  try {
    for (let offset = 0; ;) {
      const piece = await ahead.catch(explain);
      if (piece.length === 0) return;
      offset += piece.length;
      ahead = file.read(offset, READ_BYTES);
      // A failure is reported when this piece's turn comes, and must not count as unhandled until then.
      ahead.catch(() => undefined);
      yield piece;
    }
  } finally {
    await ahead.catch(() => undefined);
    await file.close();
  }
}
