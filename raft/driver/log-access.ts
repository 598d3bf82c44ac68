import type { LogWrite } from "../ports.js";
import type { Entry } from "../types.js";
import { type Host, messageOf } from "./host.js";

const READ_BYTES = 1024 * 1024;

/** Carries out the ledger's writes, and reads what has left its cache. */
export class LogAccess {
  readonly #host: Host;
  readonly #dropSnapshots: () => Promise<void>;
  #startedAtMs = 0;
  #lastWrite: Promise<void> | undefined;

  constructor(host: Host, dropSnapshots: () => Promise<void>) {
    this.#host = host;
    this.#dropSnapshots = dropSnapshots;
  }

  /** How long the write that is out has taken so far. */
  get waitMs(): number {
    const { ledger, nowMs } = this.#host.replica;
    return ledger.isWriting ? nowMs - this.#startedAtMs : 0;
  }

  flush(): void {
    const host = this.#host;
    const work = host.core.follower?.defersWrite ? undefined : host.replica.ledger.takeWork();
    if (work) {
      this.#startedAtMs = host.replica.nowMs;
      const write = (): Promise<void> => this.#write(work.write);
      this.#lastWrite = work.dropSnapshots ? this.#dropSnapshots().then(write) : write();
      host.spawn(this.#lastWrite);
    }
    for (const { firstIndex, done } of host.core.leader?.replication.takeReads() ?? []) {
      const { leader } = host.core;
      const read = this.read(firstIndex, host.replica.ledger.syncedIndex);
      host.spawn(read.then((entries) => host.core.leader === leader && done(entries)));
    }
  }

  /**
   * Once the driver has stopped: writes what has been applied ahead of the disk. A start would empty a log that ends
   * before the exit snapshot, and the older snapshots would be no use without it.
   */
  async catchUpWithApplied(): Promise<void> {
    const { ledger, appliedIndex } = this.#host.replica;
    if (appliedIndex <= ledger.syncedIndex || ledger.hard !== ledger.syncedHard) return;
    await this.#lastWrite;
    const first = ledger.syncedIndex + 1;
    await this.#store({ truncateFrom: first, entries: ledger.cache.slice(first, Infinity) });
  }

  /** Empty if the log has changed under the read, so that it no longer means anything. */
  async read(first: number, last: number): Promise<Entry[]> {
    const { log, replica, settings } = this.#host;
    const { resets } = replica.ledger;
    const isVoid = (): boolean => replica.ledger.resets !== resets || first <= replica.log.baseIndex;
    try {
      const entries = await log.read(first, last, Math.min(READ_BYTES, settings.maxAppendBytes));
      return isVoid() ? [] : entries;
    } catch (error) {
      // Only a deposed leader reads entries that can still be truncated.
      if (isVoid() || (last > replica.ledger.commitIndex && !this.#host.core.leader)) return [];
      throw new Error(
        `${messageOf(error)}. Start the server again, and it repairs itself from its peers if it has any`,
        {
          cause: error,
        },
      );
    }
  }

  async #write(write: LogWrite): Promise<void> {
    const host = this.#host;
    if (host.isStopped()) return;
    await this.#store(write);
    if (host.isStopped()) return;
    host.metrics.onSync(this.waitMs);
    host.replica.ledger.onSynced();
  }

  #store(write: LogWrite): Promise<void> {
    return new Promise((resolve, reject) =>
      this.#host.log.write(write, (error) => (error ? reject(error) : resolve())),
    );
  }
}
