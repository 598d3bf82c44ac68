export { findDatabase } from "./database.js";
export { lockFolder, type FolderLock } from "./folder-lock.js";
export { LevelLog, type LevelLogOptions } from "./level-log.js";
export { readLog, type LogContents } from "./read-log.js";
