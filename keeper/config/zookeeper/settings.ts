/** `keeper_server.zookeeper`: what Keeper keeps of a ZooKeeper site. A zoo.cfg sets all of it, and so can an XML file. */
import type { SettingsReader } from "../reader.js";
import type { KeeperConfig } from "../types.js";
import * as parse from "../values.js";

const PATH = "keeper_server.zookeeper";
const optionalPath = { parse: parse.optional(parse.path), fallback: undefined as string | undefined };
const off = { parse: parse.flag, fallback: false };

export const ZOOKEEPER = {
  data_dir: optionalPath,
  data_log_dir: optionalPath,
  tick_time_ms: { parse: parse.atLeast(1), fallback: undefined as number | undefined },
  standalone: off,
  guard_reconfig: off,
  session_passwords: off,
};

type Settings = Pick<KeeperConfig, "zookeeperFolders" | "zookeeperTickMs" | "guardReconfig" | "zookeeperPasswords">;

export function readZooKeeperSettings(reader: SettingsReader, hasClientPassword: boolean): Settings {
  const { data_dir: data, data_log_dir: log, ...values } = reader.section(PATH, ZOOKEEPER);
  if (values.session_passwords && hasClientPassword) {
    const reason = "whoever knew a session's id could resume it without client_password";
    reader.warn(`${PATH}.session_passwords`, `is not followed, since ${reason}`);
  }
  return {
    zookeeperFolders: data === undefined ? undefined : { data, log: log ?? data },
    zookeeperTickMs: values.tick_time_ms,
    guardReconfig: values.guard_reconfig,
    zookeeperPasswords: values.session_passwords && !hasClientPassword,
  };
}

export function isStandalone(reader: SettingsReader): boolean {
  return reader.section(PATH, ZOOKEEPER).standalone;
}
