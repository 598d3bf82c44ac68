import { describeHistory } from "../core/history.js";
import type { BacklogRequest, DiskWork } from "../core/io.js";
import type { LogStore, LogWrite } from "../ports.js";
import type { Entry } from "../types.js";
import { drawId, type Host, messageOf } from "./host.js";

const READ_BYTES = 1024 * 1024;

export function writeLog(log: LogStore, write: LogWrite): Promise<void> {
  return new Promise((resolve, reject) => log.write(write, (error) => (error ? reject(error) : resolve())));
}

/** Carries out the core's writes, and reads what has left its cache. */
export class LogAccess {
  readonly #host: Host;
  readonly #dropState: (keepCopy: () => Promise<void>) => Promise<void>;
  #startedAtMs: number | undefined;
  #lastWrite: Promise<void> | undefined;

  constructor(host: Host, dropState: (keepCopy: () => Promise<void>) => Promise<void>) {
    this.#host = host;
    this.#dropState = dropState;
  }

  /** When the write that is out began. */
  get startedAtMs(): number | undefined {
    return this.#startedAtMs;
  }

  begin({ write, dropsState, keepsCopy }: DiskWork): void {
    const keepCopy = async (): Promise<void> => (keepsCopy ? this.#keepCopy() : undefined);
    this.#lastWrite = dropsState ? this.#dropState(keepCopy).then(() => this.#write(write)) : this.#write(write);
    this.#host.spawn(this.#lastWrite);
  }

  readBacklog(request: BacklogRequest): void {
    const host = this.#host;
    const read = this.read(request.firstIndex, host.node.log.syncedIndex);
    const { leader } = host.core;
    host.spawn(
      read.then((entries) => host.core.leader === leader && host.step({ kind: "backlogRead", request, entries })),
    );
  }

  /**
   * Once the driver has stopped: writes what has been applied ahead of the disk. A start would empty a log that ends
   * before the exit snapshot, and the older snapshots would be no use without it.
   */
  async catchUpWithApplied(): Promise<void> {
    const { log, hard, durable } = this.#host.node;
    if (log.appliedIndex <= log.syncedIndex || hard !== durable.synced) return;
    await this.#lastWrite;
    const first = log.syncedIndex + 1;
    await writeLog(this.#host.log, { truncateFrom: first, entries: log.cache.slice(first, Infinity) });
  }

  /** Empty if the log has changed under the read, so that it no longer means anything. */
  async read(first: number, last: number): Promise<Entry[]> {
    const { log: store, node, settings } = this.#host;
    const { log } = node;
    const { resets } = log;
    const { leader } = this.#host.core;
    const isVoid = (): boolean => log.resets !== resets || first <= log.outline.baseIndex;
    try {
      const entries = await store.read(first, last, Math.min(READ_BYTES, settings.maxAppendBytes));
      return isVoid() ? [] : entries;
    } catch (error) {
      // Only a deposed leader reads entries that can still be truncated.
      if (isVoid() || (leader !== undefined && leader !== this.#host.core.leader)) return [];
      const advice = "Start the server again, and it repairs itself from its peers if it has any";
      throw new Error(`${messageOf(error)}. ${advice}`, { cause: error });
    }
  }

  async #keepCopy(): Promise<void> {
    const { log, snapshots, runtime, logger, node } = this.#host;
    const name = `${Math.max(0, Math.floor(runtime.wallMs() / 1000))}-${drawId(runtime).toString(16)}`;
    await snapshots.keepCopy(name);
    await log.keepCopy(name);
    const what = describeHistory(node.durable.synced.history);
    logger.warn(`The data of ${what} is set aside. To look at it: keeper inspect --set-aside ${name}`);
  }

  async #write(write: LogWrite): Promise<void> {
    const host = this.#host;
    if (host.isStopped()) return;
    const startedAtMs = (this.#startedAtMs = host.runtime.monotonicMs());
    await writeLog(host.log, write);
    this.#startedAtMs = undefined;
    if (host.isStopped()) return;
    host.metrics.onSync(host.runtime.monotonicMs() - startedAtMs);
    host.step({ kind: "persisted" });
  }
}
