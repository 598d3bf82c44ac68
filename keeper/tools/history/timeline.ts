import { stat } from "node:fs/promises";
import { readSnapshotHeader } from "../../../raft/offline.js";
import type { Entry } from "../../../raft/types.js";
import { type SnapshotFile, SnapshotFolder } from "../../../snapshot/index.js";
import type { KeeperConfig } from "../../config/types.js";
import { ArchivedHistory } from "../../server/admin/archive/archived-history.js";
import { type Base, historyName } from "../../server/admin/archive/layout.js";
import { type Span, spansOf } from "../../server/admin/archive/spans.js";
import { openStore } from "../../server/admin/archive/store.js";
import type { LogPage } from "../../server/admin/backup/log-page.js";
import { zxidOfState } from "../../state/index.js";
import { describePoint, type Point } from "../archive/point.js";
import { isAtOrBefore } from "../archive/rebuild.js";
import type { ReplayToPoint } from "../archive/replay.js";
import { askForLog } from "./server-link.js";

/** A state from which the log runs without a gap up to the present. */
interface Start extends Base {
  /** Unset for the empty state. */
  chunks?(): AsyncIterable<Buffer>;
}

export interface Remarks {
  warn(text: string): void;
  onProgress(text: string): void;
}

/** All that a running server can tell of its cluster's past: its snapshots and committed log, and before them the archive. */
export class Timeline {
  readonly #config: KeeperConfig;
  readonly #remarks: Remarks;
  #log: LogPage;
  #archive: ArchivedHistory | undefined;
  /** Oldest first, and never empty. */
  #starts: Start[] = [];

  static async open(config: KeeperConfig, remarks: Remarks): Promise<Timeline> {
    const timeline = new Timeline(
      config,
      remarks,
      await askForLog(config, { catchesUp: true, firstWanted: undefined }),
    );
    await timeline.#findStarts();
    return timeline;
  }

  private constructor(config: KeeperConfig, remarks: Remarks, log: LogPage) {
    this.#config = config;
    this.#remarks = remarks;
    this.#log = log;
  }

  /** The oldest state that is known. */
  get reach(): Base {
    return this.#starts[0];
  }

  get clusterVersion(): number {
    return this.#log.clusterVersion;
  }

  /** Whether it has all that the cluster had acknowledged when it was opened, or last caught up. */
  get isCurrent(): boolean {
    return this.#log.isCurrent;
  }

  describeReach(): string {
    const { index, timeMs, zxid } = this.reach;
    const start = `${describePoint({ timeMs })} (${describePoint({ zxid })})`;
    return `The history reaches back to ${start}${index === 0 ? ", when the cluster began" : ""}`;
  }

  reaches(point: Point): boolean {
    return isAtOrBefore(this.reach, point);
  }

  async catchUp(): Promise<void> {
    this.#log = await this.#ask(true, this.#log.lastIndex + 1);
  }

  /** Loads the newest state that is no later than the point, or else the oldest. One that cannot be read gives way to an older one. */
  async load(replay: ReplayToPoint, point: Point | undefined): Promise<void> {
    const newest = point === undefined ? 0 : this.#starts.findLastIndex((start) => isAtOrBefore(start, point));
    this.#remarks.onProgress("reading a snapshot");
    for (let at = Math.max(newest, 0); ; at--) {
      const start = this.#starts[at];
      try {
        if (start.chunks) await replay.load(start.index, start.timeMs, start.chunks());
        return;
      } catch (error) {
        if (at === 0) throw error;
        this.#remarks.warn(`${(error as Error).message}. An older snapshot is used.`);
      }
    }
  }

  /** Up to the last that the server had when it was opened, or last caught up. */
  async *entries(afterIndex: number): AsyncGenerator<Entry> {
    const { lastIndex } = this.#log;
    for (let next = afterIndex + 1; next <= lastIndex;) {
      const first = next;
      const page = await this.#ask(false, first);
      for await (const entry of page.entries.length > 0 ? page.entries : this.#archived(first, page.firstIndex)) {
        if (next++ > lastIndex) return;
        if (entry.index % 64 === 0) this.#remarks.onProgress(`log entry ${entry.index} of ${lastIndex}`);
        yield entry;
      }
      if (next === first) throw new Error(`The server has trimmed log entry ${first} meanwhile. Try again.`);
    }
  }

  async #ask(catchesUp: boolean, firstWanted: number): Promise<LogPage> {
    const page = await askForLog(this.#config, { catchesUp, firstWanted });
    if (historyName(page.history) === historyName(this.#log.history)) return page;
    throw new Error("The cluster has been through a recovery meanwhile. Try again.");
  }

  /** The archive is listed afresh, since the server may have trimmed its log while earlier entries were replayed. */
  async *#archived(first: number, firstOnServer: number): AsyncGenerator<Entry> {
    const span = await this.#spanWith(first - 1);
    if (!this.#archive || !span) return;
    for await (const entry of this.#archive.entries(span, first - 1)) {
      if (entry.index >= firstOnServer) return;
      yield entry;
    }
  }

  async #spanWith(index: number): Promise<Span | undefined> {
    const spans = this.#archive ? spansOf(await this.#archive.catalog()) : [];
    return spans.find(({ bases, lastIndex }) => bases[0].index <= index && index <= lastIndex);
  }

  async #findStarts(): Promise<void> {
    const { firstIndex, lastIndex, entries } = this.#log;
    const archived = await this.#archivedStarts();
    const oldestIndex = archived.at(0)?.index ?? firstIndex - 1;
    const folder = new SnapshotFolder({ folder: this.#config.snapshotStoragePath });
    const own: Start[] = entries.at(0)?.index === 1 ? [{ index: 0, timeMs: entries[0].timeMs, zxid: 0 }] : [];
    for (const file of await folder.peek()) {
      if (file.index < oldestIndex) continue;
      try {
        own.push(await startOf(folder, file));
      } catch (error) {
        this.#remarks.warn(`${(error as Error).message}. That snapshot is left out.`);
      }
    }
    // A snapshot that is newer than the log's end was taken just now, and those before it are enough.
    const starts = [...archived, ...own].sort((a, b) => a.index - b.index);
    this.#starts = starts.filter(({ index }) => index <= lastIndex);
    if (this.#starts.length === 0) throw new Error("The server has no snapshot that its log goes on from. Try again.");
  }

  async #archivedStarts(): Promise<Start[]> {
    const { archive: settings } = this.#config;
    if (settings === undefined) return [];
    try {
      const archive = new ArchivedHistory(await openStore(settings.target), historyName(this.#log.history));
      this.#archive = archive;
      const bases = (await this.#spanWith(this.#log.firstIndex - 1))?.bases ?? [];
      return bases.map((base) => ({
        ...base,
        chunks: base.index === 0 ? undefined : (): AsyncIterable<Buffer> => archive.chunks(base),
      }));
    } catch (error) {
      this.#archive = undefined;
      this.#remarks.warn(
        `The archive cannot be read, so only the server's own files are used: ${(error as Error).message}`,
      );
      return [];
    }
  }
}

async function startOf(folder: SnapshotFolder, file: SnapshotFile): Promise<Start> {
  async function* chunks(): AsyncGenerator<Buffer> {
    const sections = folder.sections(file);
    // Raft's header.
    await sections.next();
    yield* sections;
  }
  // A seed, and a snapshot from cluster version 1, state no time.
  const timeMs = (await readSnapshotHeader(folder, file)).latestTimeMs || (await stat(file.path)).mtimeMs;
  for await (const chunk of chunks())
    return { index: file.index, timeMs: Math.floor(timeMs), zxid: zxidOfState(chunk), chunks };
  throw new Error(`${file.path} holds no state`);
}
