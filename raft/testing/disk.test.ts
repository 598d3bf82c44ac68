import { testLogStore } from "../log/testing/log-contract.js";
import { MemoryLog } from "./disk.js";

testLogStore(() => {
  const log = new MemoryLog();
  return { newLog: () => log, readCopy: (name) => log.copies.get(name) };
});
