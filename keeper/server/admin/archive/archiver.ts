import type { ArchiveConfig } from "../../../config/archive.js";
import type { UploadFigures } from "./figures.js";
import { ArchivedHistory } from "./archived-history.js";
import { Job } from "./job.js";
import { LogShipper } from "./log-shipper.js";
import type { ObjectStore } from "./object-store.js";
import { type ArchiveSource, nameOfHistory } from "./source.js";
import { prune, renewSnapshot, snapshotIntervalMs } from "./upkeep.js";

const LOG_RETRY_MS = 2000;
const UPKEEP_RETRY_MS = 10_000;
const UPKEEP_INTERVAL_MS = 60_000;
/** A store that hangs gives no error to log. */
const WARN_OF_LAG_MS = 15_000;
const REPEAT_WARNING_MS = 60_000;

/** `keeper_server.archive` at work. The log and the snapshots go separately, so that a large upload delays no entry. */
export class Archiver {
  readonly #config: ArchiveConfig;
  readonly #store: ObjectStore;
  readonly #source: ArchiveSource;
  readonly #figures: UploadFigures;
  readonly #logJob: Job;
  readonly #upkeepJob: Job;
  #current: { readonly archive: ArchivedHistory; readonly shipper: LogShipper } | undefined;
  #upkeepDueAtMs = 0;
  #upkeptAtMs = -Infinity;
  #warnedAtMs = -Infinity;

  constructor(config: ArchiveConfig, store: ObjectStore, source: ArchiveSource, figures: UploadFigures) {
    this.#config = config;
    this.#store = store;
    this.#source = source;
    this.#figures = figures;
    const job = (what: string, retryMs: number): Job => new Job({ what, retryMs, logger: source.logger, figures });
    this.#logJob = job(`copy the log to the archive at ${store.location}`, LOG_RETRY_MS);
    this.#upkeepJob = job(`add a snapshot to the archive at ${store.location} or prune it`, UPKEEP_RETRY_MS);
  }

  tick(): void {
    const { raft } = this.#source;
    const name = nameOfHistory(raft.committed);
    if (name !== this.#current?.archive.name) this.#follow(name);
    // The last archived entry stays too, to be compared with the archive's.
    raft.committed.hold(Math.max(0, (this.#current?.shipper.archivedIndex ?? 0) - 1), this.#config.maxBacklogBytes);
    if (this.#current === undefined) return;
    const { archive, shipper } = this.#current;
    const isLeader = raft.status().role === "leader";
    shipper.noteCommits();
    if (this.#logJob.isReady && shipper.isDue(isLeader)) void this.#logJob.run(() => shipper.ship(isLeader));

    const isInCharge = isLeader || shipper.shippedAtMs > this.#upkeptAtMs || this.#upkeepJob.isFailing;
    if (isInCharge && shipper.isInStep && this.#upkeepJob.isReady && performance.now() >= this.#upkeepDueAtMs) {
      void this.#upkeepJob.run(() => this.#keepUp(archive));
    }
    this.#report(shipper.lagMs);
  }

  /** Copies the last entries before a stop. Never rejects. */
  async flush(): Promise<void> {
    if (this.#logJob.isFailing) return;
    this.tick();
    await this.#logJob.idle();
    const shipper = this.#current?.shipper;
    if (shipper) await this.#logJob.run(() => shipper.ship(true));
  }

  #follow(name: string | undefined): void {
    this.#current = undefined;
    if (name === undefined) return;
    const { raft, logger } = this.#source;
    const archive = new ArchivedHistory(this.#store, name);
    const onNewRun = (isAfterGap: boolean): void => {
      this.#upkeepDueAtMs = 0;
      if (isAfterGap) this.#figures.gaps++;
    };
    const nowMs = (): number => performance.now();
    this.#current = { archive, shipper: new LogShipper({ archive, log: raft.committed, logger, nowMs, onNewRun }) };
    this.#upkeepDueAtMs = 0;
    logger.info(`The archive at ${this.#store.location} has this cluster as history ${name}`);
  }

  async #keepUp(archive: ArchivedHistory): Promise<boolean> {
    const { keepMs } = this.#config;
    const startedAtMs = performance.now();
    // Set first, so that a new run of entries can bring it forward while this is under way.
    this.#upkeepDueAtMs = startedAtMs + Math.min(UPKEEP_INTERVAL_MS, snapshotIntervalMs(keepMs));
    let isDone = false;
    try {
      // Pruning comes first, because it may be what makes room in a full store.
      const pruning = prune(archive, Date.now() - keepMs);
      await pruning.catch(() => undefined);
      const hasSnapshot = await renewSnapshot(archive, this.#source, keepMs);
      // A store that forbids deleting has still got its snapshot.
      await pruning;
      isDone = hasSnapshot;
    } finally {
      if (isDone) this.#upkeptAtMs = startedAtMs;
      else this.#upkeepDueAtMs = 0;
    }
    return isDone;
  }

  #report(lagMs: number): void {
    this.#figures.lagMs = lagMs;
    this.#figures.isFailing = this.#logJob.isFailing || this.#upkeepJob.isFailing;
    if (lagMs < WARN_OF_LAG_MS || performance.now() < this.#warnedAtMs + REPEAT_WARNING_MS) return;
    this.#warnedAtMs = performance.now();
    this.#source.logger.warn(`The archive at ${this.#store.location} is ${Math.round(lagMs / 1000)} s behind`);
  }
}
