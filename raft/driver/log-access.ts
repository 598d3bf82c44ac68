import type { LogWrite } from "../ports.js";
import type { Entry } from "../types.js";
import { type Host, messageOf } from "./host.js";

const READ_BYTES = 1024 * 1024;

/** Carries out the ledger's writes, and reads what has left its cache. */
export class LogAccess {
  readonly #host: Host;
  readonly #dropSnapshots: () => Promise<void>;
  #startedAtMs = 0;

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
      if (work.dropSnapshots) host.spawn(this.#dropSnapshots().then(() => this.#write(work.write)));
      else host.spawn(this.#write(work.write));
    }
    for (const { firstIndex, done } of host.core.leader?.replication.takeReads() ?? []) {
      const { leader } = host.core;
      const read = this.read(firstIndex, host.replica.ledger.syncedIndex);
      host.spawn(read.then((entries) => host.core.leader === leader && done(entries)));
    }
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
    const failure = await new Promise<Error | undefined>((resolve) => host.log.write(write, resolve));
    if (failure) throw failure;
    if (host.isStopped()) return;
    host.metrics.onSync(this.waitMs);
    host.replica.ledger.onSynced();
  }
}
