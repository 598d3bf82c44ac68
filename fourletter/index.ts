export { createCommands, DEFAULT_ALLOW_LIST, type Command, type Commands } from "./commands.js";
export { hex64 } from "./format.js";
export { fileDescriptors } from "./host.js";
export { countFollowers } from "./reports.js";
export type * from "./source.js";
