import { expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { ConfigFolder } from "../../keeper/config/testing/files.js";
import { logFile, txn } from "../../keeper/tools/converter/testing/zookeeper-files.js";
import { type KeeperServer, runKeeper, startKeeper, waitUntil } from "../support/index.js";

async function seed(server: KeeperServer, ...paths: string[]) {
  const { dir } = new ConfigFolder({ "log.1": logFile(1, ...paths.map((path, at) => txn.create(path, at + 1))) });
  const folders = ["--zookeeper-logs-dir", dir, "--zookeeper-snapshots-dir", dir, "--output-dir", server.snapshotDir];
  expect(await runKeeper(["converter", ...folders])).toMatchObject({ code: 0, stderr: "" });
}

async function rootOf({ port }: KeeperServer) {
  const client = await connect({ port });
  const names = await client.getChildren("/");
  await client.close();
  return names.filter((name) => !name.endsWith("keeper")).sort();
}

test("a server given another conversion stays out, and once emptied gets the tree from the others", async () => {
  const cluster = await startKeeper({ size: 3, start: false });
  const [one, two, odd] = cluster.servers;
  await Promise.all([seed(one, "/a", "/b"), seed(two, "/a", "/b"), seed(odd, "/a")]);
  odd.launch();
  await cluster.start([one, two]);
  await waitUntil("it says why it stays out", () => /Ignoring server 1: .*seed/.test(odd.output()));
  await expect(rootOf(odd)).rejects.toThrow();

  await odd.kill();
  odd.wipe();
  await odd.start();
  expect(await rootOf(odd)).toEqual(["a", "b"]);
});
