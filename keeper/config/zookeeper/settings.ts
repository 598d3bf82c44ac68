/** `keeper_server.zookeeper`: what Keeper keeps of a ZooKeeper site. A zoo.cfg sets all of it, and so can an XML file. */
import type { SettingsReader } from "../reader.js";
import type { KeeperConfig } from "../types.js";
import * as parse from "../values.js";

const optionalPath = { parse: parse.optional(parse.path), fallback: undefined as string | undefined };

export const ZOOKEEPER = {
  data_dir: optionalPath,
  data_log_dir: optionalPath,
};

export function readZooKeeperSettings(reader: SettingsReader): Pick<KeeperConfig, "zookeeperFolders"> {
  const { data_dir: data, data_log_dir: log } = reader.section("keeper_server.zookeeper", ZOOKEEPER);
  return { zookeeperFolders: data === undefined ? undefined : { data, log: log ?? data } };
}
