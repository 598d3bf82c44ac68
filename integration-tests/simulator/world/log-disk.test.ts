import { testLogStore } from "../../../raft/log/testing/log-contract.js";
import { LogDisk } from "./log-disk.js";

testLogStore(() => {
  const disk = new LogDisk();
  return {
    newLog: () => disk.mount({ later: setImmediate, failure: () => undefined, chance: () => false }),
    readCopy: (name) => disk.copies.get(name),
  };
});
