export { createCommands, createStandbyCommands, DEFAULT_ALLOW_LIST, type Command, type Commands } from "./commands.js";
export { hex64, shortHex } from "./format.js";
export { bytesUnder, fileDescriptors } from "./host.js";
export { Pacer } from "./pieces.js";
export { countFollowers, zooKeeperVersion } from "./reports.js";
export type * from "./source.js";
export * as zookeeper from "./zookeeper/index.js";
