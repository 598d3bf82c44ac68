import type { Entry } from "../../../../raft/types.js";
import { decodeSections, SectionDecoder, SNAPSHOT_FORMAT } from "../../../../snapshot/index.js";
import {
  type Base,
  HISTORIES,
  LAYOUT_VERSION,
  LOG,
  parseHistoryName,
  parseSegmentKey,
  parseSnapshotKey,
  type Segment,
  segmentKey,
  segmentsEndingAt,
  snapshotKey,
  SNAPSHOTS,
  timeInName,
} from "./layout.js";
import type { ObjectStore } from "./object-store.js";
import { decodeSegment, encodeSegment } from "./segment.js";
import type { Catalog, Span } from "./spans.js";

/** A day's log is many small objects, and a store takes longer to find each than to send it. */
const SEGMENTS_READ_AHEAD = 8;

export async function historiesIn(store: ObjectStore): Promise<ArchivedHistory[]> {
  const names = (await store.folders(HISTORIES)).filter(parseHistoryName);
  return names.map((name) => new ArchivedHistory(store, name));
}

/** An older layout beside a newer one would pass for the whole archive, and give an old state. */
export async function refuseLaterLayout(store: ObjectStore): Promise<void> {
  const later = (await store.folders("")).find((name) => Number(/^v(\d+)$/.exec(name)?.[1]) > LAYOUT_VERSION);
  if (later === undefined) return;
  throw new Error(
    `it has layout version ${later.slice(1)}, and this Keeper reads only version ${LAYOUT_VERSION}. ` +
      "Run the release that wrote it, or a later one",
  );
}

/** One history's part of an archive. Objects with other names than its own kinds are neither read nor deleted. */
export class ArchivedHistory {
  readonly store: ObjectStore;
  readonly name: string;
  readonly #folder: string;

  constructor(store: ObjectStore, name: string) {
    this.store = store;
    this.name = name;
    this.#folder = `${HISTORIES}${name}/`;
  }

  async catalog(): Promise<Catalog> {
    return { snapshots: await this.snapshots(), segments: await this.segments(0) };
  }

  snapshots(): Promise<Base[]> {
    return this.#list(SNAPSHOTS, parseSnapshotKey);
  }

  /** Those that end at `fromIndex` or later, by their last index. */
  segments(fromIndex: number, limit?: number): Promise<Segment[]> {
    return this.#list(LOG, parseSegmentKey, segmentsEndingAt(fromIndex), limit);
  }

  /** Looks from `nearIndex` on, and then further and further back until there are any, so as not to list the whole log. */
  async lastSegments(nearIndex: number): Promise<Segment[]> {
    for (let distance = 0; ; distance = 64 * (distance + 1)) {
      const from = Math.max(0, nearIndex - distance);
      const segments = await this.segments(from);
      if (segments.length > 0 || from === 0) return segments;
    }
  }

  /** The state's chunks. It ends without an error only if the snapshot was whole. */
  async *chunks(base: Base): AsyncGenerator<Buffer> {
    const key = this.#folder + snapshotKey(base);
    const decoder = new SectionDecoder({ format: SNAPSHOT_FORMAT, path: this.store.location + key, index: base.index });
    const sections = decodeSections(decoder, this.store.get(key));
    // Raft's header.
    await sections.next();
    yield* sections;
  }

  async *entries(span: Span, afterIndex: number): AsyncGenerator<Entry> {
    const segments = span.segments.filter(({ last }) => last > afterIndex);
    const reads: Promise<Entry[]>[] = [];
    let previous: Entry | undefined;
    for (let started = 0; started < segments.length || reads.length > 0;) {
      while (started < segments.length && reads.length < SEGMENTS_READ_AHEAD) {
        const read = this.#read(segments[started++]);
        // A failure is reported when its turn comes, and must not count as unhandled until then.
        read.catch(() => undefined);
        reads.push(read);
      }
      for (const entry of await reads.shift()!) {
        // Where segments overlap, they must agree. Otherwise the rest would be applied to a state that it never followed.
        if (entry.index === previous?.index && (entry.term !== previous.term || entry.timeMs !== previous.timeMs)) {
          throw new Error(`Two clusters have written history ${this.name}, and they differ in entry ${entry.index}`);
        }
        if (entry.index > (previous?.index ?? afterIndex)) yield (previous = entry);
      }
    }
  }

  /** The runs must follow one another, and none be empty. */
  async putSegment(runs: readonly (readonly Entry[])[]): Promise<Segment> {
    const [first, last] = [runs[0][0], runs.at(-1)!.at(-1)!];
    const segment = {
      first: first.index,
      last: last.index,
      firstMs: timeInName(first.timeMs),
      lastMs: timeInName(last.timeMs),
    };
    await this.store.put(this.#folder + segmentKey(segment), encodeSegment(this.name, last.index, runs));
    return segment;
  }

  async putSnapshot(base: Base, pieces: AsyncIterable<Buffer>): Promise<void> {
    await this.store.put(this.#folder + snapshotKey(base), pieces);
  }

  remove({ snapshots, segments }: Catalog): Promise<void> {
    const keys = [...snapshots.map(snapshotKey), ...segments.map(segmentKey)];
    return this.store.remove(keys.map((key) => this.#folder + key));
  }

  #read(segment: Segment): Promise<Entry[]> {
    const key = this.#folder + segmentKey(segment);
    return decodeSegment({ history: this.name, segment, path: this.store.location + key }, this.store.get(key));
  }

  async #list<Item>(
    folder: string,
    parse: (key: string) => Item | undefined,
    after?: string,
    limit?: number,
  ): Promise<Item[]> {
    const keys = await this.store.list(this.#folder + folder, after && this.#folder + after, limit);
    return keys.flatMap((key) => parse(key.slice(this.#folder.length)) ?? []);
  }
}
