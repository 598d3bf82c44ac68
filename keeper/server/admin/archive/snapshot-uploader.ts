import { encodeBackup } from "../backup/format.js";
import type { UploadFigures } from "./figures.js";
import { Job } from "./job.js";
import type { ObjectStore } from "./object-store.js";
import { type ArchiveSource, nameOfHistory, requireHistory } from "./source.js";

const RETRY_MS = 10_000;

/**
 * ClickHouse Keeper's `s3_snapshot`: uploads each snapshot that this server finishes while it leads, as a file that
 * `keeper restore --input` takes. If they come faster than they can be sent, only the newest is.
 */
export class SnapshotUploader {
  readonly #store: ObjectStore;
  readonly #source: ArchiveSource;
  readonly #figures: UploadFigures;
  readonly #job: Job;
  #seenIndex: number;
  #uploadedKey: string | undefined;
  #waitingSinceMs: number | undefined;

  /** The snapshot of `seenIndex` is from before, and is not uploaded. */
  constructor(store: ObjectStore, source: ArchiveSource, figures: UploadFigures, seenIndex: number) {
    this.#store = store;
    this.#source = source;
    this.#figures = figures;
    this.#seenIndex = seenIndex;
    const what = `upload a snapshot to ${store.location}`;
    this.#job = new Job({ what, retryMs: RETRY_MS, logger: source.logger, figures });
  }

  tick(): void {
    const { raft } = this.#source;
    const { role, snapshotIndex } = raft.status();
    if (snapshotIndex !== this.#seenIndex && role === "leader") this.#waitingSinceMs ??= performance.now();
    this.#seenIndex = snapshotIndex;
    if (this.#waitingSinceMs !== undefined && this.#job.isReady) void this.#job.run(() => this.#uploadNewest());
    this.#figures.lagMs = this.#waitingSinceMs === undefined ? 0 : performance.now() - this.#waitingSinceMs;
    this.#figures.isFailing = this.#job.isFailing;
  }

  /** For the snapshot that a server takes as it stops, whatever its role. Never rejects. */
  async flush(): Promise<void> {
    await this.#job.idle();
    await this.#job.run(() => this.#uploadNewest());
  }

  async #uploadNewest(): Promise<boolean> {
    const { raft, snapshots, logger } = this.#source;
    const history = nameOfHistory(raft.committed);
    const file = (await snapshots.list()).at(0);
    if (history === undefined || file === undefined) return false;
    const key = `snapshot_${file.index}_${history}.backup`;
    if (key !== this.#uploadedKey) {
      const chunks = async function* (): AsyncGenerator<Buffer> {
        let isRaftsHeader = true;
        for await (const section of snapshots.sections(file)) {
          if (!isRaftsHeader) yield section;
          isRaftsHeader = false;
        }
        requireHistory(raft.committed, history);
      };
      await this.#store.put(key, encodeBackup(file.index, Date.now(), chunks()));
      this.#uploadedKey = key;
      logger.info(`Uploaded ${file.path} to ${this.#store.location}${key}`);
    }
    this.#waitingSinceMs = this.#seenIndex > file.index ? performance.now() : undefined;
    return true;
  }
}
