/** Checks what a program gives to `startCluster`. */
import type { ClusterOptions } from "./api.js";
import { type ConfigTree, isTree } from "./config-file.js";

const MAX_SERVERS = 9;
const OPTIONS = ["servers", "settings", "config", "data"];
/** The cluster could not find or watch its servers if these were changed. */
const OWN_SETTINGS = [
  ...["server_id", "tcp_port", "log_storage_path", "snapshot_storage_path", "four_letter_word_allow_list"],
  ...["http_control.port", "raft_configuration.server"],
].map((name) => `keeper_server.${name}`);

export function validate(options: ClusterOptions): void {
  if (typeof options !== "object" || options === null) {
    throw new TypeError("startCluster takes an object of options, such as { servers: 3 }");
  }
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw new TypeError(`unknown option "${unknown}"; the options are ${OPTIONS.join(", ")}`);
  const { servers = 1 } = options;
  if (!Number.isInteger(servers) || servers < 1 || servers > MAX_SERVERS) {
    throw new RangeError(`"servers" must be a whole number from 1 to ${MAX_SERVERS}, not ${JSON.stringify(servers)}`);
  }
}

export function configOf({ config = {} }: ClusterOptions, id: number): ConfigTree {
  const tree = typeof config === "function" ? config(id) : config;
  if (!isTree(tree)) throw new TypeError('"config" must be an object of elements, or a function that gives one');
  const isSet = (path: string): boolean =>
    path.split(".").reduce<unknown>((at, name) => (isTree(at) ? at[name] : undefined), tree) !== undefined;
  const taken = OWN_SETTINGS.find(isSet);
  if (taken) throw new TypeError(`"config" may not set ${taken}, which the cluster sets itself`);
  return tree;
}
