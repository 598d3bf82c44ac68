import { expect, test } from "vitest";
import { programFile, runThroughFailover, startThreeServers } from "./failover.js";

test("kazoo's locks, watchers, queue, party, semaphore and credentials outlive the leader", async () => {
  const command = ["/usr/bin/python3", programFile("kazoo_recipes.py")];
  expect(await runThroughFailover(await startThreeServers(), command)).toEqual({
    serverVersion: "3",
    countedOneByOne: "True",
    sessionKept: "True",
    party: "moving,staying",
    seatFree: "False",
    counter: "5",
    queue: "a,b,c",
    ownerReads: "mine",
    strangerReads: "refused",
    failedTransaction: "RolledBackError,BadVersionError,RuntimeInconsistency",
    seatFreeAfterClose: "True",
  });
});
