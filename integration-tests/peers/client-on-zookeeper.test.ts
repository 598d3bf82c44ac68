import { expect, test } from "vitest";
import { clientSuite, open } from "../suites/client.js";
import { sharedZooKeeper, startProgram, waitUntil } from "../support/index.js";
import { SHORT_LIVED_JVM, zookeeperClasspath, type ZooKeeperRelease } from "../support/zookeeper.js";
import { programFile } from "./failover.js";

// 3.8 is the harder one, since it keeps one kind of watch for each path. The soak runs 3.9 too.
const zookeeper = sharedZooKeeper({ release: (process.env.ZOOKEEPER_RELEASE ?? "3.8") as ZooKeeperRelease });
clientSuite(() => zookeeper().servers[0]);

test("an extension is refused before ZooKeeper would hang up on it", async () => {
  const client = await open(zookeeper().connectString);
  await expect(client.delete("/x", { recursive: true })).rejects.toMatchObject({ code: "Unimplemented" });
});

test("the lock and Curator's mutex exclude each other", async () => {
  const { connectString } = zookeeper();
  const client = await open(connectString);
  const inLine = (count: number) =>
    waitUntil(`${count} are in line`, async () => (await client.children("/shared")).length === count);
  const first = await client.lock("/shared");
  const java = ["java", ...SHORT_LIVED_JVM, "-cp", zookeeperClasspath("3.9")];
  const curator = startProgram([...java, programFile("CuratorMutex.java"), connectString]);
  await inLine(2);
  let secondHolds = false;
  const second = client.lock("/shared").then(() => (secondHolds = true));
  await inLine(3);
  // The holder watches its own node, and Curator joins it there once it has decided to wait.
  await waitUntil("Curator waits", async () =>
    /-lock-0{10}(\n\t0x\w+){2}/.test(await zookeeper().servers[0].ask("wchp")),
  );
  expect(curator.stdout).toBe("");
  await first.release();
  await curator.waitFor(/holding/);
  await client.sync();
  expect(secondHolds).toBe(false);
  expect((await curator.finish("\n")).code).toBe(0);
  await second;
});
