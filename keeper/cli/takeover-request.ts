import { statSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "../../raft/ports.js";
import { loadConfig } from "../config/load.js";
import type { ConfigSource, LoadedConfig } from "../config/types.js";
import type { TakeoverRequest } from "../server/takeover/take-over.js";

export interface TakeoverFlags {
  readonly takeOver?: boolean;
  readonly ignoreDigest?: boolean;
}

/** Undefined unless the configuration names another system's folders. */
export async function takeoverRequest(
  source: ConfigSource,
  { config, files }: LoadedConfig,
  flags: TakeoverFlags,
  logger: Logger,
): Promise<Omit<TakeoverRequest, "onUnderWay"> | undefined> {
  if (config.zookeeperFolders === undefined) {
    if (flags.takeOver) throw new Error("--take-over needs --config zoo.cfg");
    if (config.clickhouseFolders !== undefined) {
      const { ClickHousePredecessor } = await import("../tools/converter/clickhouse/predecessor.js");
      const predecessor = new ClickHousePredecessor(config.clickhouseFolders, config, logger, flags.ignoreDigest);
      return { predecessor, mayBeRunning: false, checkMembers(): void {} };
    }
    if (flags.ignoreDigest) throw new Error("--ignore-digest needs --config zoo.cfg, or ClickHouse Keeper's files");
    return undefined;
  }
  const { ZooKeeperPredecessor } = await import("../tools/converter/live/predecessor.js");
  const changeTimes = (): string => files.map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs).join();
  const timesAtStart = changeTimes();
  return {
    predecessor: new ZooKeeperPredecessor(config.zookeeperFolders, logger, flags.ignoreDigest),
    mayBeRunning: flags.takeOver === true,
    // ZooKeeper rewrites its own configuration at a reconfig.
    checkMembers(): void {
      if (changeTimes() === timesAtStart || isDeepStrictEqual(loadConfig(source).config.members, config.members))
        return;
      throw new Error(`The servers in ${files[0]} have changed since Keeper started. Start it again`);
    },
  };
}
