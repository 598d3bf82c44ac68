import { type SnapshotHeader, snapshotHeaderFormat } from "../codec/stored.js";
import { NO_HISTORY } from "../core/history.js";
import type { IncomingSnapshot, SnapshotFile } from "../ports.js";
import { AUTOMATIC_SNAPSHOT_DISTANCE } from "../types.js";
import type { Applier } from "./applier.js";
import { type Host, messageOf } from "./host.js";
import { readSnapshotHeader } from "./snapshot-header.js";
import type { Trimmer } from "./trimmer.js";

/** This much log calls for a snapshot however few requests it holds, unless the snapshot would be larger still. */
const MAX_DISTANCE_BYTES = 256 * 1024 * 1024;
/** Each distance varies by a random share up to this, so that the servers do not all take theirs at once. */
const STAGGER = 0.2;
/**
 * After this long without a write, a snapshot delays nobody, and a tenth of the usual log makes it worth taking: a start
 * replays that much in about half the time that it takes to load the snapshot.
 */
const LULL_MS = 3000;
const LULL_SHARE = 0.1;
const RETRY_MS = 10_000;

/** This server's snapshot files. All that changes them takes turns here. */
export class Snapshots {
  readonly #host: Host;
  readonly #applier: Applier;
  readonly #trimmer: Trimmer;
  #latest: SnapshotFile | undefined;
  #turns: Promise<unknown> = Promise.resolve();
  #tasks = 0;
  #isRequested = false;
  #isAbandoned = false;
  #isInstalling = false;
  #failure: { readonly reason: string; readonly retryAtMs: number } | undefined;
  #stagger: number;
  #lastSeen = { index: 0, atMs: 0 };

  constructor(host: Host, applier: Applier, trimmer: Trimmer, latest: SnapshotFile | undefined) {
    this.#host = host;
    this.#applier = applier;
    this.#trimmer = trimmer;
    this.#latest = latest;
    this.#stagger = host.runtime.random() * STAGGER;
  }

  get latest(): SnapshotFile | undefined {
    return this.#latest;
  }

  get failure(): string | undefined {
    return this.#failure?.reason;
  }

  /**
   * While true, this server must not enter another history and keep its snapshots. The received one would land beside
   * that history's log, and a start would take it in place of that log and the writes in it.
   */
  get isInstalling(): boolean {
    return this.#isInstalling;
  }

  get #hardStateIsSynced(): boolean {
    const { hard, durable } = this.#host.node;
    return durable.synced === hard;
  }

  /** An operator's request does not wait out the pause after a failure. */
  requestNow(): number | undefined {
    this.#failure = undefined;
    return this.request();
  }

  request(): number | undefined {
    const { appliedIndex } = this.#host.node.log;
    if (appliedIndex === 0) return undefined;
    this.#isRequested = true;
    return appliedIndex;
  }

  flush(): void {
    const { node } = this.#host;
    if (!node.durable.historyIsSynced) return;
    this.#trimmer.flush(this.#latest?.index ?? 0);
    if (
      this.#tasks > 0 ||
      this.#applier.isMidEntry ||
      this.#host.runtime.monotonicMs() < (this.#failure?.retryAtMs ?? 0)
    )
      return;
    if (!this.#hardStateIsSynced || !(this.#isRequested || this.#isDue())) return;
    this.#isRequested = false;
    this.#host.spawn(this.#inTurn(() => this.#take()));
  }

  /** Cuts short what is being written, and waits until the files are at rest. */
  async close(takeLast: boolean): Promise<void> {
    this.#isAbandoned = true;
    await Promise.allSettled([this.#turns, this.#trimmer.idle()]);
    if (takeLast) await this.#take();
  }

  /** Empties the folder and the application, once `keepCopy` has had the files at rest. */
  dropAll(keepCopy: () => Promise<void>): Promise<void> {
    this.#isAbandoned = true;
    return this.#inTurn(async () => {
      const { snapshots, application } = this.#host;
      this.#latest = undefined;
      if (this.#host.isStopped()) return;
      this.#applier.abandonEntry();
      application.reset();
      // A trim that ran on into the next log would take the new entries for old ones.
      await this.#trimmer.idle();
      await keepCopy();
      // Oldest first: a crash midway must not leave an older state looking like the newest.
      for (const file of (await snapshots.list()).toReversed()) await snapshots.remove(file);
    });
  }

  /** Makes a received snapshot durable, and only then lets it replace the state and the log. */
  install(incoming: IncomingSnapshot): Promise<void> {
    const { snapshots, application, node, logger } = this.#host;
    const { history } = node.hard;
    const isVoid = (): boolean => this.#host.isStopped() || node.hard.history !== history;
    this.#isAbandoned = this.#isInstalling = true;
    return this.#inTurn(async () => {
      if (isVoid()) return incoming.abort();
      const file = await incoming.finish();
      try {
        const header = await readSnapshotHeader(snapshots, file);
        const restore = application.restore();
        await snapshots.load(file, (chunk) => {
          if (this.#host.isStopped()) throw new Error("the server is stopping");
          restore.push(chunk);
        });
        if (isVoid() || header.index <= node.log.appliedIndex) return;
        // The others may have elected this server meanwhile. It then holds all that is committed, and needs no snapshot.
        if (this.#host.core.leader) return;
        restore.finish(header.index);
        this.#adopt(header);
      } catch (error) {
        if (!this.#host.isStopped()) await snapshots.setAside(file);
        throw error;
      }
      logger.info(`Installed ${file.path}`);
      await this.#keep(file);
    }).finally(() => (this.#isInstalling = false));
  }

  /** A follower could not use this file. If the fault is here, another is taken in its place. */
  check(file: SnapshotFile): Promise<void> {
    return this.#inTurn(async () => {
      const { snapshots, logger } = this.#host;
      if (file !== this.#latest) return;
      try {
        await snapshots.load(file, () => undefined);
      } catch (error) {
        logger.error(`Replacing a damaged snapshot: ${messageOf(error)}`);
        this.#latest = undefined;
        this.request();
        await snapshots.setAside(file).catch((cause: unknown) => logger.error(messageOf(cause)));
      }
    });
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
    this.#tasks++;
    const result = this.#turns.then(task).finally(() => this.#tasks--);
    this.#turns = result.catch(() => undefined);
    return result;
  }

  #adopt(header: SnapshotHeader): void {
    this.#applier.abandonEntry();
    this.#host.step({ kind: "snapshotInstalled", header });
  }

  #isDue(): boolean {
    const { node, settings } = this.#host;
    const { index, bytes: snapshotBytes } = this.#latest ?? { index: 0, bytes: 0 };
    const requests = node.log.outline.requestsBetween(index, node.log.appliedIndex);
    const bytes = node.log.outline.bytesBetween(index, node.log.appliedIndex);
    if (requests === 0) return false;
    if (bytes >= Math.max(MAX_DISTANCE_BYTES, snapshotBytes)) return true;
    if (settings.snapshotDistance !== undefined) return requests >= settings.snapshotDistance * (1 - this.#stagger);
    if (requests < AUTOMATIC_SNAPSHOT_DISTANCE) return false;
    // Waiting for as much log as the snapshot weighs keeps the cost per request level, however large the state.
    const share = this.#isLull() ? LULL_SHARE : 1;
    return Math.min(requests / AUTOMATIC_SNAPSHOT_DISTANCE, bytes / snapshotBytes) >= share * (1 + this.#stagger);
  }

  #isLull(): boolean {
    const index = this.#host.node.log.appliedIndex;
    const nowMs = this.#host.runtime.monotonicMs();
    if (index !== this.#lastSeen.index) this.#lastSeen = { index, atMs: nowMs };
    return nowMs - this.#lastSeen.atMs >= LULL_MS;
  }

  async #take(): Promise<void> {
    // At a stop this leaves out the exit snapshot, and the next start replays the log instead.
    if (this.#applier.isMidEntry) return void this.request();
    const { node, application, snapshots, runtime, logger, metrics } = this.#host;
    const { log, hard } = node;
    const index = log.appliedIndex;
    const term = log.outline.termAt(index);
    const startedAtMs = runtime.monotonicMs();
    if (index <= (this.#latest?.index ?? 0) || term === undefined) return;
    // Entries may be applied ahead of the disk, but a snapshot must not be found beside a hard state from before them.
    if (!this.#hardStateIsSynced) return void this.request();
    const membership = log.memberships.at(index);
    const { latestTimeMs } = log.outline;
    // A seed belongs to no cluster: its server may take it along into another founding.
    const history = term === 0 ? { ...NO_HISTORY, seed: hard.history.seed } : hard.history;
    const header = snapshotHeaderFormat.encode({ index, term, history, membership, latestTimeMs });
    const capture = application.capture();
    this.#isAbandoned = false;
    const next = (room?: Buffer): Buffer | undefined => {
      if (this.#isAbandoned) throw new Error("the snapshot is no longer wanted");
      return capture.next(room);
    };
    try {
      const file = await snapshots.write(index, header, { next }).finally(() => capture.release());
      metrics.onSnapshot(this.#host.runtime.monotonicMs() - startedAtMs);
      logger.info(`Wrote ${file.path}, ${file.bytes} bytes`);
      this.#stagger = runtime.random() * STAGGER;
      await this.#keep(file);
    } catch (error) {
      if (this.#isAbandoned) return;
      metrics.onSnapshotFailure?.();
      // The log still holds everything, so nothing is at risk.
      logger.error(`The snapshot of index ${index} failed, and the log is kept: ${messageOf(error)}`);
      this.#failure = { reason: messageOf(error), retryAtMs: this.#host.runtime.monotonicMs() + RETRY_MS };
    }
  }

  async #keep(file: SnapshotFile): Promise<void> {
    const { snapshots, settings } = this.#host;
    this.#latest = file;
    this.#failure = undefined;
    const older = (await snapshots.list()).filter(({ index }) => index < file.index);
    for (const old of older.slice(Math.max(settings.snapshotsToKeep - 1, 0))) await snapshots.remove(old);
  }
}
