import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { outputOf, temporaryDir } from "../support/index.js";
import { clientExample } from "../support/manual.js";
import { SHORT_LIVED_JVM, ZOOKEEPER_CLASSPATH } from "../support/zookeeper.js";
import { programFile, runThroughFailover, startThreeServers } from "./failover.js";

const JARS = ["curator-client", "curator-framework", "curator-recipes", "guava"];
const CLASSPATH = [ZOOKEEPER_CLASSPATH, ...JARS.map((name) => `/usr/share/java/${name}.jar`)].join(":");

/** The manual's example has imports, an empty line, and statements. */
function asProgram(example: string): string {
  const file = join(temporaryDir(), "Example.java");
  writeFileSync(
    file,
    `${example.replace("\n\n", "class Example { public static void main(String[] args) throws Exception {")} } }`,
  );
  return file;
}

test("Curator's mutex, latch, cache, persistent node and TTL node outlive the leader", async () => {
  const flags = [...SHORT_LIVED_JVM, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", CLASSPATH];
  const command = ["java", ...flags, programFile("CuratorRecipes.java")];
  const cluster = await startThreeServers();
  const example = asProgram(await clientExample("java", cluster.servers));
  expect(await outputOf(["java", ...flags, example])).toBe("holding the lock\n");

  expect(await runThroughFailover(cluster, command)).toEqual({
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
