import { expect, test } from "vitest";
import { SHORT_LIVED_JVM, ZOOKEEPER_CLASSPATH } from "../support/zookeeper.js";
import { programFile, runThroughFailover, startThreeServers } from "./failover.js";

const JARS = ["curator-client", "curator-framework", "curator-recipes", "guava"];
const CLASSPATH = [ZOOKEEPER_CLASSPATH, ...JARS.map((name) => `/usr/share/java/${name}.jar`)].join(":");

test("Curator's mutex, latch, cache, persistent node and TTL node outlive the leader", async () => {
  const flags = [...SHORT_LIVED_JVM, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", CLASSPATH];
  const command = ["java", ...flags, programFile("CuratorRecipes.java")];
  expect(await runThroughFailover(await startThreeServers(), command)).toEqual({
    ttlNodeCreated: "true",
    latchLeaderBefore: "first",
    mutexOverlaps: "0",
    lostIncrements: "0",
    sessionKept: "true",
    memberOwnerKept: "true",
    cachedNodes: "3",
    latchHandedOver: "true",
  });
});
