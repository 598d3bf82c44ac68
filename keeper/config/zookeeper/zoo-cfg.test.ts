import { expect, test } from "vitest";
import { ConfigFolder } from "../testing/files.js";

test("a standalone server's file gives ZooKeeper's defaults", () => {
  const folder = new ConfigFolder({ "zoo.cfg": "dataDir=$DIR\nclientPort=2181\nkeeper.logger.level=error" });
  expect(folder.load().config).toMatchObject({
    compatibility: "zookeeper",
    zookeeperFolders: { data: folder.dir, log: folder.dir },
    tcpPort: 2181,
    minSessionTimeoutMs: 6000,
    maxSessionTimeoutMs: 60_000,
    fourLetterAllowList: "srvr",
    logger: { level: "error" },
  });
});
