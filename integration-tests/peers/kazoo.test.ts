import { expect, test } from "vitest";
import { outputOf } from "../support/index.js";
import { clientExample } from "../support/manual.js";
import { programFile, runThroughFailover, startThreeServers } from "./failover.js";

test("kazoo's locks, watchers, queue, party, semaphore and credentials outlive the leader", async () => {
  const command = ["/usr/bin/python3", programFile("kazoo_recipes.py")];
  const cluster = await startThreeServers();
  const example = await clientExample("python", cluster.servers);
  expect(await outputOf(["/usr/bin/python3", "-c", example])).toBe("holding the lock\n");

  expect(await runThroughFailover(cluster, command)).toEqual({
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
