import { expect, test } from "vitest";
import { loadFiles } from "../../keeper/config/testing/files.js";
import { zooKeeperConfig } from "../../keeper/state/member-syntax.js";
import { outputOf } from "../support/index.js";
import { SHORT_LIVED_JVM, ZOOKEEPER_CLASSPATH } from "../support/zookeeper.js";
import { programFile } from "./failover.js";

const JARS = ["curator-client", "curator-framework", "guava"].map((name) => `/usr/share/java/${name}.jar`);

function listed(...lines: string[]): string {
  const { members } = loadFiles({ "zoo.cfg": ["dataDir=$DIR", ...lines].join("\n"), myid: "0" }).config;
  return String(zooKeeperConfig(members, 0x100000000));
}

test("Curator finds in /zookeeper/config the addresses that it can use, or none", async () => {
  const texts = [
    listed("server.0=127.0.0.1:2888:3888;2181", "server.1=127.0.0.2:2888:3888:observer;127.0.0.3:2182"),
    listed("server.0=0.0.0.0:2888:3888;2181", "server.1=127.0.0.2:2888:3888;2181"),
    listed("server.0=[::1]:2888:3888", "server.1=127.0.0.2:2888:3888", "clientPort=2181"),
    listed("server.0=localhost:2888:3888;2181"),
    listed("clientPort=2181"),
  ];
  const java = ["java", ...SHORT_LIVED_JVM, "-cp", [ZOOKEEPER_CLASSPATH, ...JARS].join(":")];
  const output = await outputOf([...java, programFile("ParseMembers.java"), ...texts]);
  expect(output.split("\n")).toEqual(["127.0.0.1:2181,127.0.0.3:2182", "", "", "", "", ""]);
});

test("each line has the two ports and the role that Solr's status page looks for", () => {
  expect(listed("server.0=a:2888:3888;2181", "server.1=b:2888:3888:observer;b:2182").split("\n")).toEqual([
    "server.0=a:2888:0:participant;0.0.0.0:2181",
    "server.1=b:2888:0:observer;b:2182",
    "version=100000000",
  ]);
});
