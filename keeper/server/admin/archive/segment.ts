/** A segment's bytes: the name of its history, and then log entries as they are. docs/formats.md has the layout. */
import type { Entry, EntryKind } from "../../../../raft/types.js";
import {
  DamagedFileError,
  decodeSections,
  type FileFormat,
  SectionDecoder,
  SectionEncoder,
} from "../../../../snapshot/index.js";
import type { Segment } from "./layout.js";

export const SEGMENT_FORMAT: FileFormat = { name: "archived log", magic: "KEEPALOG", version: 1 };
export const ENTRY_HEADER_BYTES = 25;

/** Each run becomes a section, and is encoded only when its turn comes. */
export function* encodeSegment(history: string, last: number, runs: readonly (readonly Entry[])[]): Generator<Buffer> {
  const encoder = new SectionEncoder(SEGMENT_FORMAT, last);
  yield Buffer.concat([encoder.preamble, encoder.section(Buffer.from(history))]);
  for (const run of runs) yield encoder.section(encodeRun(run));
  yield encoder.end();
}

export function bytesOfRun(entries: readonly Entry[]): number {
  return entries.reduce((sum, { payload }) => sum + ENTRY_HEADER_BYTES + payload.length, 0);
}

function encodeRun(entries: readonly Entry[]): Buffer {
  const bytes = Buffer.allocUnsafe(bytesOfRun(entries));
  let at = 0;
  for (const { kind, term, timeMs, requests, payload } of entries) {
    at = bytes.writeUInt8(kind, at);
    at = bytes.writeDoubleBE(term, at);
    at = bytes.writeDoubleBE(timeMs, at);
    at = bytes.writeUInt32BE(requests, at);
    at = bytes.writeUInt32BE(payload.length, at);
    at += payload.copy(bytes, at);
  }
  return bytes;
}

/** Rejects unless the bytes are that segment of that history, and whole. It yields no entry before all is checked. */
export async function decodeSegment(
  expected: { readonly history: string; readonly segment: Segment; readonly path: string },
  pieces: AsyncIterable<Buffer>,
): Promise<Entry[]> {
  const { segment, path } = expected;
  const damaged = (reason: string): Error => new DamagedFileError(`${path} is damaged: ${reason}`);
  const decoder = new SectionDecoder({ format: SEGMENT_FORMAT, path, index: segment.last });
  const entries: Entry[] = [];
  let history: string | undefined;
  for await (const section of decodeSections(decoder, pieces)) {
    if (history === undefined) {
      history = section.toString();
      if (history !== expected.history) throw damaged("it belongs to another history");
      continue;
    }
    for (let at = 0; at < section.length;) {
      const start = at + ENTRY_HEADER_BYTES;
      const end = start > section.length ? Infinity : start + section.readUInt32BE(at + 21);
      if (end > section.length) throw damaged("an entry is cut short");
      entries.push({
        index: segment.first + entries.length,
        kind: section[at] as EntryKind,
        term: section.readDoubleBE(at + 1),
        timeMs: section.readDoubleBE(at + 9),
        requests: section.readUInt32BE(at + 17),
        payload: section.subarray(start, end),
      });
      at = end;
    }
  }
  if (entries.at(-1)?.index !== segment.last) throw damaged(`it holds ${entries.length} entries, unlike its name`);
  return entries;
}
