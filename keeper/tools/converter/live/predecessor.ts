import { existsSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate as nextTurn, setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../../../raft/driver/host.js";
import type { Logger } from "../../../../raft/ports.js";
import type { Position } from "../../../../raft/takeover/source.js";
import { formatZxid } from "../../../protocol/zxid.js";
import type { FilesStatus, Predecessor } from "../../../server/takeover/predecessor.js";
import type { LocalSettings, State } from "../../../state/contract.js";
import { EPOCH } from "../history.js";
import { logProgress } from "../log-progress.js";
import { FENCE_NAME, listFiles, readCurrentEpoch } from "../zookeeper/files.js";
import { readFence, wereLogsLost, writeFence } from "./fence.js";
import { type CopyOptions, decodeTail, LiveCopy } from "./live-copy.js";

const POLL_MS = 20;
/** A follower's log may trail its own snapshot for a moment. After this many polls the snapshot is a leader's. */
const POLLS_BEHIND_SNAPSHOT = 25;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 10_000;

/** A ZooKeeper server on this host, by its `dataDir` and `dataLogDir`. */
export class ZooKeeperPredecessor implements Predecessor {
  readonly name = "ZooKeeper";
  readonly epochMayRunAhead = true;
  readonly folder: string;
  readonly fenceFile: string;
  readonly #options: CopyOptions;
  readonly #logger: Logger;
  #copy: LiveCopy | undefined;

  constructor(folders: { readonly data: string; readonly log: string }, logger: Logger, ignoreDigest = false) {
    const [snapshots, logs] = [join(folders.data, "version-2"), join(folders.log, "version-2")];
    this.folder = snapshots;
    this.fenceFile = join(logs, FENCE_NAME);
    const reporter = { progress: logProgress(logger), warn: (message: string): void => logger.info(message) };
    this.#options = { snapshots, logs, ignoreDigest, reporter };
    this.#logger = logger;
  }

  get digest(): number {
    return this.#held.digest;
  }

  get #held(): LiveCopy {
    if (!this.#copy) throw new Error("ZooKeeper's files have not been read");
    return this.#copy;
  }

  status(): FilesStatus {
    return readFence(this.fenceFile) ?? (this.hasFiles() ? "unfenced" : "empty");
  }

  hasFiles(): boolean {
    // Both kinds are looked for in both folders: with a wrong dataLogDir, starting empty would be the worst answer.
    const folders = [this.#options.snapshots, this.#options.logs].filter((folder) => existsSync(folder));
    return folders.some((folder) => listFiles(folder, "snapshot").length + listFiles(folder, "log").length > 0);
  }

  async follow(stopped: AbortSignal): Promise<void> {
    for (let retryMs = FIRST_RETRY_MS; !stopped.aborted; retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS)) {
      try {
        await this.#keepUp((this.#copy = await this.#load(false)), stopped, () => (retryMs = FIRST_RETRY_MS));
      } catch (error) {
        this.#copy = undefined;
        this.#logger.warn(`Not ready to take over, and converting again: ${messageOf(error)}`);
        await pause(retryMs, stopped);
      }
    }
  }

  async read(): Promise<Position> {
    try {
      while (this.#copy && (await this.#copy.advance(true)) !== "none") await nextTurn();
      const ahead = this.#copy?.snapshotAhead;
      if (ahead) throw new Error(`${ahead.path} holds transactions that the logs lack`);
    } catch (error) {
      this.#copy = undefined;
      this.#logger.warn(`Converting again: ${messageOf(error)}`);
    }
    const { zxid, state } = (this.#copy ??= await this.#load(true));
    const epoch = Math.max(readCurrentEpoch(this.folder) ?? 0, Math.floor(zxid / EPOCH));
    this.#logger.info(
      `ZooKeeper's files end at zxid ${formatZxid(zxid)} in epoch ${epoch}, with ${state.znodes} znodes`,
    );
    return { epoch, index: zxid };
  }

  /** A leader hands out zxids only once a majority has joined its epoch. */
  outlives(epoch: number): boolean {
    return this.#copy !== undefined && Math.floor(this.#copy.zxid / EPOCH) > epoch;
  }

  async fence(): Promise<void> {
    await this.#refuseGrowth();
    // A ZooKeeper that was killed may not have synced its last records, which are now part of the state.
    const newest = this.#copy ? listFiles(this.#options.logs, "log").slice(-2) : [];
    await Promise.all(newest.map(({ path }) => syncFile(path)));
    await writeFence(this.fenceFile, "fenced");
  }

  markSpent(): Promise<void> {
    return writeFence(this.fenceFile, "spent");
  }

  tailAfter({ index }: Position): Buffer | undefined {
    return this.#copy?.tailAfter(index);
  }

  applyTail(bytes: Buffer): boolean {
    try {
      const tail = decodeTail(bytes);
      if (!this.#held.canTake(tail)) return false;
      this.#held.take(tail);
      return true;
    } catch (error) {
      this.#copy = undefined;
      this.#logger.warn(`Another server's transactions do not fit the state here: ${messageOf(error)}`);
      return false;
    }
  }

  async rebuild(bytes: Buffer | undefined): Promise<void> {
    const tail = bytes && decodeTail(bytes);
    this.#copy = await this.#load(true, tail?.commonZxid);
    if (tail) this.#copy.take(tail);
  }

  /** After an election, ZooKeeper shows clients a zxid of the new epoch before it logs anything. */
  finish({ epoch, index }: Position, local: LocalSettings): State {
    return this.#held.state.finish(epoch === 0 ? index : (epoch + 1) * EPOCH, local);
  }

  release(): void {
    this.#copy = undefined;
  }

  async #load(isStopped: boolean, upToZxid?: number): Promise<LiveCopy> {
    const { logs } = this.#options;
    // ZooKeeper makes that folder at every start. Its snapshots alone would pass for a server that has only lagged.
    if (wereLogsLost(this.fenceFile) && !(existsSync(logs) && listFiles(logs, "log").length > 0)) {
      throw new Error(`ZooKeeper's logs are missing from ${logs}. Check dataLogDir, and that its volume is mounted`);
    }
    this.#logger.info(`Converting ${this.folder}`);
    const copy = await LiveCopy.load(this.#options, isStopped, upToZxid);
    // ZooKeeper does not sync its snapshots.
    if (copy.base) await syncFile(copy.base.path);
    return copy;
  }

  async #keepUp(copy: LiveCopy, stopped: AbortSignal, onReady: () => void): Promise<void> {
    const describe = (): string => `catching up, at zxid ${formatZxid(copy.zxid)}`;
    let [isReady, pollsBehind] = [false, 0];
    while (!stopped.aborted) {
      if ((await copy.advance(false)) === "some") {
        if (!isReady) this.#options.reporter.progress(describe);
        await nextTurn();
        continue;
      }
      const ahead = copy.snapshotAhead;
      pollsBehind = ahead ? pollsBehind + 1 : 0;
      if (ahead && pollsBehind > POLLS_BEHIND_SNAPSHOT)
        throw new Error(`${ahead.path} holds transactions that the logs lack`);
      if (!isReady && !ahead) {
        this.#logger.info(`Ready to take over, with ${copy.state.znodes} znodes. ZooKeeper may now be stopped here`);
        isReady = true;
        onReady();
      }
      await pause(POLL_MS, stopped);
    }
  }

  /** The ports tell nothing of a ZooKeeper in another container that shares these folders. */
  async #refuseGrowth(): Promise<void> {
    if (!this.#copy || (await this.#copy.advance(false)) === "none") return;
    throw new Error(
      `A ZooKeeper still writes to ${this.#options.logs}, though its client port is free here. Stop it first`,
    );
  }
}

function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  return delay(delayMs, undefined, { signal }).catch(() => undefined);
}

async function syncFile(path: string): Promise<void> {
  const file = await open(path, "r");
  await file.sync().finally(() => file.close());
}
