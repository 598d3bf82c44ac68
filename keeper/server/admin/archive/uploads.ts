import { isDeepStrictEqual } from "node:util";
import type { ArchiveSettings, ArchiveTarget } from "../../../config/archive.js";
import type { UploadFigures } from "./figures.js";
import { Archiver } from "./archiver.js";
import type { ObjectStore } from "./object-store.js";
import { SnapshotUploader } from "./snapshot-uploader.js";
import type { ArchiveSource } from "./source.js";
import { openStore } from "./store.js";

const TICK_MS = 1000;

/** Runs the archive and `s3_snapshot` as the config in force says. They poll, so a request does no work for them. */
export class Uploads {
  readonly figures = new Map<string, UploadFigures>();

  readonly #source: ArchiveSource;
  readonly #dataFolders: readonly string[];
  #settings: ArchiveSettings = { archive: undefined, s3Snapshot: undefined };
  #archiver: Archiver | undefined;
  #uploader: SnapshotUploader | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(source: ArchiveSource, dataFolders: readonly string[]) {
    this.#source = source;
    this.#dataFolders = dataFolders;
  }

  /** Contacts no store. An upload that is under way runs to its end with the old settings. */
  async configure({ archive, s3Snapshot }: ArchiveSettings): Promise<void> {
    const settings = { archive, s3Snapshot };
    if (isDeepStrictEqual(settings, this.#settings)) return;
    this.#settings = settings;
    clearInterval(this.#timer);
    const { raft } = this.#source;
    const { snapshotIndex } = raft.status();
    // Until the archive has said where it ends, it may need any entry.
    raft.committed.hold(archive ? 0 : Infinity, archive?.maxBacklogBytes ?? 0);
    const [archiveParts, snapshotParts] = await Promise.all([
      this.#open("archive", archive?.target),
      this.#open("s3_snapshot", s3Snapshot?.target),
    ]);
    if (this.#settings !== settings) return;
    this.#archiver = archiveParts && new Archiver(archive!, archiveParts.store, this.#source, archiveParts.figures);
    this.#uploader =
      snapshotParts && new SnapshotUploader(snapshotParts.store, this.#source, snapshotParts.figures, snapshotIndex);
    if (archive ?? s3Snapshot) this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** While Raft still runs. */
  async flushLog(): Promise<void> {
    clearInterval(this.#timer);
    await this.#archiver?.flush();
  }

  /** Once Raft has stopped. */
  async uploadExitSnapshot(): Promise<void> {
    if (this.#settings.s3Snapshot?.uploadsOnExit) await this.#uploader?.flush();
  }

  #tick(): void {
    this.#archiver?.tick();
    this.#uploader?.tick();
  }

  async #open(
    name: string,
    target: ArchiveTarget | undefined,
  ): Promise<{ store: ObjectStore; figures: UploadFigures } | undefined> {
    if (target === undefined) return void this.figures.delete(name);
    const figures = this.figures.get(name) ?? { lagMs: 0, isFailing: false, failures: 0, bytes: 0, gaps: 0 };
    this.figures.set(name, figures);
    return { store: counting(await openStore(target, this.#dataFolders), figures), figures };
  }
}

function counting(store: ObjectStore, figures: UploadFigures): ObjectStore {
  return {
    location: store.location,
    list: store.list.bind(store),
    folders: store.folders.bind(store),
    get: store.get.bind(store),
    remove: store.remove.bind(store),
    async put(key, pieces): Promise<number> {
      const bytes = await store.put(key, pieces);
      figures.bytes += bytes;
      return bytes;
    },
  };
}
