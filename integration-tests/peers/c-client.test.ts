import { join } from "node:path";
import { expect, test } from "vitest";
import { outputOf, temporaryDir } from "../support/index.js";
import { programFile, runThroughFailover, startThreeServers } from "./failover.js";

test("the C client keeps its session, watch, credentials and writes when its server, the leader, dies", async () => {
  const binary = join(temporaryDir(), "c_client");
  await outputOf(["cc", "-Wall", "-Werror", "-o", binary, programFile("c_client.c"), "-lzookeeper_mt"]);
  expect(await runThroughFailover(await startThreeServers(), [binary])).toEqual({
    nullDataLength: "-1",
    sessionKept: "1",
    outOfOrder: "0",
    watchEvents: "1",
    acknowledgedKept: "1",
    ownerReads: "mine",
    failedMulti: "-103:0,-103,-2",
    multiCreated: "/made",
  });
});
