export { findDatabase } from "./database.js";
export { FilesLostError } from "./failure.js";
export { lockFolder, refuseForeignFiles, type FolderLock } from "./folder-lock.js";
export { LevelLog } from "./level-log.js";
export { readLog } from "./read-log.js";
export { setAsideLogs } from "./set-aside.js";
