import { existsSync, readFileSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { basename, join } from "node:path";
import { makeFolder } from "../../../../raft/log/folders.js";
import type { Logger } from "../../../../raft/ports.js";
import type { Position } from "../../../../raft/takeover/source.js";
import { AtomicFile } from "../../../../snapshot/atomic-file.js";
import { realFileSystem } from "../../../../snapshot/file-system.js";
import type { ClickHouseFolders } from "../../../config/clickhouse-folders.js";
import type { KeeperConfig } from "../../../config/types.js";
import type { FilesStatus, Predecessor } from "../../../server/takeover/predecessor.js";
import type { LocalSettings, State } from "../../../state/contract.js";
import { logProgress } from "../log-progress.js";
import { type ClickHouseData, readClickHouseData } from "./data.js";
import { listChangelogs, listSnapshots } from "./files.js";

/** ClickHouse Keeper does not start while a name among its logs begins like a changelog's and lacks the two numbers. */
const FENCE_NAME = "changelog_fenced.txt";
const FENCED = "Keeper has taken over, and this file keeps ClickHouse Keeper from starting. Its files were these:";
const SPENT = "Keeper has a copy of its own, and they are out of date.";

/** A stopped ClickHouse Keeper. It has no tails: a server that is behind is sent a snapshot. */
export class ClickHousePredecessor implements Predecessor {
  readonly name = "ClickHouse Keeper";
  readonly epochMayRunAhead = false;
  readonly folder: string;
  readonly fenceFile: string;
  readonly #folders: ClickHouseFolders;
  readonly #config: KeeperConfig;
  readonly #logger: Logger;
  readonly #ignoreDigest: boolean | undefined;
  #data: ClickHouseData | undefined;
  #listingAtRead: string[] | undefined;

  constructor(folders: ClickHouseFolders, config: KeeperConfig, logger: Logger, ignoreDigest?: boolean) {
    this.folder = folders.logsFolder;
    this.fenceFile = join(folders.logsFolder, FENCE_NAME);
    this.#folders = folders;
    this.#config = config;
    this.#logger = logger;
    this.#ignoreDigest = ignoreDigest;
  }

  get digest(): number {
    return this.#held.state.digest;
  }

  status(): FilesStatus {
    const listing = this.#listing();
    if (!existsSync(this.fenceFile)) return listing.length > 0 || this.#folders.otherDisk ? "unfenced" : "empty";
    const lines = readFileSync(this.fenceFile, "utf8").split("\n");
    // The fence rests on how ClickHouse Keeper reads names, so it is not trusted alone.
    const changed = listing.find((line) => !lines.includes(line));
    if (changed === undefined) return lines.includes(SPENT) ? "spent" : "fenced";
    const { logStoragePath, snapshotStoragePath } = this.#config;
    throw new Error(
      `ClickHouse Keeper has written to ${changed.split(" ")[0]} since Keeper took over. To take its data over again, move ` +
        `${logStoragePath}, ${snapshotStoragePath} and ${this.fenceFile} away. To keep Keeper's data, move its files away`,
    );
  }

  hasFiles(): boolean {
    return this.#paths().length > 0;
  }

  async read(): Promise<Position> {
    const { otherDisk } = this.#folders;
    const logger = this.#logger;
    if (otherDisk !== undefined) {
      throw new Error(
        `Keeper does not read the disk "${otherDisk}". Copy its files into ${this.folder} and ` +
          `${this.#folders.snapshotsFolder}, and remove the settings that name it`,
      );
    }
    await makeFolder(this.folder);
    // ClickHouse Keeper opens one at every start. Its snapshot alone would pass for a server that has only lagged.
    if (listChangelogs(this.folder).length === 0) {
      throw new Error(
        `${this.folder} holds no changelog. Check log_storage_path, and that its volume is mounted. ` +
          "`keeper converter` takes a snapshot alone",
      );
    }
    this.#listingAtRead = this.#listing();
    const options = { ...this.#folders, rules: this.#config, ignoreDigest: this.#ignoreDigest };
    const reporter = { progress: logProgress(logger), warn: (message: string): void => logger.warn(message) };
    const data = await readClickHouseData(options, reporter);
    const { term, index, voters } = data.history.last;
    // A majority of another list need not hold every acknowledged write.
    const own = this.#config.members.flatMap(({ id, voter }) => (voter ? [id] : [])).sort((a, b) => a - b);
    if (voters.length > 0 && voters.join() !== own.join()) {
      throw new Error(
        `its voting servers are ${voters.join(", ")}, and those in raft_configuration ${own.join(", ")}. ` +
          "List the same ones, or use `keeper converter`",
      );
    }
    logger.info(`Read ClickHouse Keeper's files up to term ${term}, index ${index}. Their digest: ${data.digest}`);
    this.#data = data;
    return { epoch: term, index };
  }

  /** An entry of a later term shows only that a majority voted, which a position does not tell. */
  outlives(): boolean {
    return false;
  }

  async fence(): Promise<void> {
    if (this.#listingAtRead !== undefined && this.#listingAtRead.join() !== this.#listing().join()) {
      throw new Error(`ClickHouse Keeper has written to ${this.folder} while Keeper read it. Stop it, and start again`);
    }
    for (const path of this.#paths()) {
      const file = await open(path, "r");
      await file.sync().finally(() => file.close());
    }
    await this.#writeFence([FENCED, ...this.#listing()]);
  }

  markSpent(): Promise<void> {
    return this.#writeFence([FENCED, ...this.#listing(), SPENT]);
  }

  tailAfter(): undefined {
    return undefined;
  }

  applyTail(): boolean {
    return false;
  }

  async rebuild(): Promise<void> {
    await this.read();
  }

  finish(_: Position, local: LocalSettings): State {
    return this.#held.state.finish(this.#held.zxid, local);
  }

  release(): void {
    this.#data = undefined;
  }

  get #held(): ClickHouseData {
    if (this.#data === undefined) throw new Error("ClickHouse Keeper's files have not been read");
    return this.#data;
  }

  #paths(): string[] {
    const { logsFolder, snapshotsFolder } = this.#folders;
    const snapshots = existsSync(snapshotsFolder) ? listSnapshots(snapshotsFolder) : [];
    return [...snapshots, ...(existsSync(logsFolder) ? listChangelogs(logsFolder) : [])].map(({ path }) => path);
  }

  /** Names and sizes, which a copy of the folders keeps. Each start of ClickHouse Keeper that leads anywhere adds to its log. */
  #listing(): string[] {
    return this.#paths().map((path) => `${basename(path)} ${statSync(path).size}`);
  }

  async #writeFence(lines: readonly string[]): Promise<void> {
    const temporary = join(this.folder, ".fence.tmp");
    await realFileSystem.remove(temporary);
    const file = new AtomicFile(realFileSystem, this.fenceFile, temporary);
    await file.append(Buffer.from(`${lines.join("\n")}\n`));
    await file.commit();
  }
}
