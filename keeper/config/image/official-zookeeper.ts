/** The zoo.cfg that the official ZooKeeper image writes from its variables. */
import { configError } from "../document/element.js";
import { parseProperties, type Property } from "../zookeeper/properties.js";
import { keysOf, type KeyTable, type Variables } from "./variables.js";

const KEYS: KeyTable = {
  ZOO_TICK_TIME: ["tickTime", "2000"],
  ZOO_INIT_LIMIT: ["initLimit"],
  ZOO_SYNC_LIMIT: ["syncLimit"],
  ZOO_AUTOPURGE_SNAPRETAINCOUNT: ["autopurge.snapRetainCount"],
  ZOO_AUTOPURGE_PURGEINTERVAL: ["autopurge.purgeInterval"],
  ZOO_MAX_CLIENT_CNXNS: ["maxClientCnxns"],
  ZOO_STANDALONE_ENABLED: ["standaloneEnabled"],
  ZOO_ADMINSERVER_ENABLED: ["admin.enableServer"],
  ZOO_4LW_COMMANDS_WHITELIST: ["4lw.commands.whitelist"],
};

export const OFFICIAL_VARIABLES = [
  ...Object.keys(KEYS),
  ...["ZOO_MY_ID", "ZOO_SERVERS", "ZOO_CFG_EXTRA", "ZOO_CONF_DIR", "ZOO_DATA_DIR", "ZOO_DATA_LOG_DIR"],
];

export function officialKeys(variables: Variables, root: string): Property[] {
  return [
    ...variables.asKey("ZOO_DATA_DIR", "dataDir", `${root}/data`),
    ...variables.asKey("ZOO_DATA_LOG_DIR", "dataLogDir", `${root}/datalog`),
    ...keysOf(KEYS, variables),
    ...linesIn("ZOO_SERVERS", variables.get("ZOO_SERVERS") ?? "server.1=localhost:2888:3888;2181"),
    ...linesIn("ZOO_CFG_EXTRA", variables.get("ZOO_CFG_EXTRA") ?? ""),
  ];
}

/** Each word is a line of the file. */
function linesIn(name: string, words: string): Property[] {
  const lines = parseProperties(words.replace(/\s+/g, "\n"), name);
  if (
    lines.some(({ value }) => value === "") &&
    !words
      .trim()
      .split(/\s+/)
      .every((word) => word.includes("="))
  ) {
    throw configError(name, "must be key=value words, with blanks only between them");
  }
  return lines.map((line) => ({ ...line, origin: name }));
}
