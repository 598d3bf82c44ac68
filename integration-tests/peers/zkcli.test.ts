import { expect, test } from "vitest";
import { startKeeper, startProgram, waitUntil } from "../support/index.js";
import { relayPeers } from "../support/partition.js";
import { put } from "../support/scenes.js";
import { SHORT_LIVED_JVM, ZOOKEEPER_CLASSPATH } from "../support/zookeeper.js";
import { startThreeServers } from "./failover.js";

// What zkCli.sh runs, without its log files under /var. Errors join the output, so that their order holds.
const ZK_CLI = [
  ...["sh", "-c", 'exec "$@" 2>&1', "zkCli", "java", ...SHORT_LIVED_JVM],
  ...["-Dorg.slf4j.simpleLogger.defaultLogLevel=off", "-cp", ZOOKEEPER_CLASSPATH, "org.apache.zookeeper.ZooKeeperMain"],
];

function openShell(connectString: string, ...flags: string[]) {
  const shell = startProgram([...ZK_CLI, ...flags, "-server", connectString]);
  let sent = 0;
  return {
    waitFor: (pattern: RegExp) => shell.waitFor(pattern),
    /** What one command prints. The shell has no prompt off a terminal, so `version` marks the end. */
    async type(command: string): Promise<string> {
      shell.write(`${command}\nversion\n`);
      const at = sent++;
      const answers = () => shell.stdout.split(/^ZooKeeper CLI version: .*\n/m);
      await waitUntil(`zkCli answers ${command}`, () => answers().length > at + 1);
      return answers()[at].trim();
    },
  };
}

test("zkCli does ordinary work before and after the leader dies", async () => {
  const { servers, killLeader } = await startThreeServers({ keeperServer: { enforce_quota: true } });
  const { type, waitFor } = openShell(servers.map((server) => server.address).join(","));
  await waitFor(/state:SyncConnected/);
  expect(await type("create /app hello")).toContain("Created /app");
  expect(await type("create -s /app/job- first")).toBe("Created /app/job-0000000000");
  expect(await type("create -e /app/alive")).toBe("Created /app/alive");
  expect(await type("create /app")).toBe("Node already exists: /app");
  expect(await type("get -w /app")).toBe("hello");
  await type("addauth digest ann:secret");
  expect(await type("create /private mine auth::cdrwa")).toBe("Created /private");
  await type("addWatch /app/job-0000000000");

  await killLeader();
  await waitUntil("zkCli works again", async () => (await type("sync /")).endsWith("Sync is OK"));

  expect(await type("ls /app")).toContain("[alive, job-0000000000]");
  expect(await type("getEphemerals /app")).toBe("[/app/alive]");
  expect(await type("getAllChildrenNumber /app")).toBe("2");
  expect(await type("get /private")).toBe("mine");
  expect(await type("getAcl /private")).toMatch(/^'digest,'ann:.+\n: cdrwa$/);
  expect(await type("whoami")).toContain("digest: ann");
  expect(await type("config")).toMatch(/^server\.1=127\.0\.0\.1:/m);
  expect(await type("set -v 3 /app no")).toBe("version No is not valid : /app");
  expect(await type("delete /app")).toBe("Node not empty: /app");
  await type("setquota -N 3 /app");
  expect(await type("create /app/more")).toMatch(/^Quota has exceeded/);
  expect(await type("listquota /app")).toMatch(/;countHardLimit=3\nOutput stat for \/app count=3,bytes=10$/);
  await type("delquota /app");
  expect(await type("create /app/more")).toBe("Created /app/more");
  await type("set /app again");
  await waitFor(/type:NodeDataChanged path:\/app$/m);
  expect(await type("stat /app")).toMatch(/^dataVersion = 1$/m);
  await type("deleteall /app");
  await waitFor(/type:NodeDeleted path:\/app\/job-0000000000$/m);
  expect(await type("ls /app")).toContain("Node does not exist: /app");
});

test(
  "zkCli -r reads from a server that is cut off, and moves by itself to one that takes writes",
  { tags: ["slow"] },
  async () => {
    const cluster = await startKeeper({
      size: 3,
      start: false,
      keeperServer: { read_only_mode: true, read_only_delay_ms: 200 },
    });
    const { cutOff } = await relayPeers(cluster);
    await cluster.start();
    const [alone, ...others] = cluster.servers;
    await put(alone, "kept");
    await cutOff(alone);
    await Promise.all(others.map((server) => server.kill()));
    await waitUntil("it is read-only", async () => (await alone.ask("isro")) === "ro");
    const { type, waitFor } = openShell(cluster.connectString, "-r");
    await waitFor(/state:ConnectedReadOnly/);
    expect(await type("ls /")).toContain("kept");
    expect(await type("create /new")).toMatch(/read-only/i);

    await cluster.start(others);
    await waitFor(/state:SyncConnected/);
    expect(await type("create /new")).toContain("Created /new");
    expect(await alone.ask("isro")).toBe("ro");
  },
);
