import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { logFile, node, snapshotFile, txn } from "../../keeper/tools/converter/testing/zookeeper-files.js";
import { TTL_OWNER, type ZooKeeperNode } from "../../keeper/tools/converter/zookeeper/node.js";
import { runKeeper, temporaryDir } from "../support/index.js";

async function rehearse(nodes: ZooKeeperNode[], lines: string[] = [], env = {}) {
  const dir = temporaryDir();
  mkdirSync(join(dir, "version-2"));
  writeFileSync(join(dir, "version-2/snapshot.0"), snapshotFile({ nodes }));
  writeFileSync(join(dir, "version-2/log.1"), logFile(1, txn.open(5n), txn.create("/logged", 9)));
  const common = [`dataDir=${dir}`, "clientPort=2181", "clientPortAddress=127.0.0.1", "admin.enableServer=false"];
  writeFileSync(join(dir, "zoo.cfg"), [...common, ...lines].join("\n"));
  const before = readdirSync(dir, { recursive: true });
  const result = await runKeeper(["converter", "--check", "--zoo-cfg", join(dir, "zoo.cfg")], { env });
  expect(readdirSync(dir, { recursive: true })).toEqual(before);
  return result;
}

const UNUSUAL = [
  node("/ttl", { owner: TTL_OWNER + 5n }),
  node("/large", { data: Buffer.alloc(2 ** 20) }),
  node("/queue", { cversion: 2 ** 30 }),
];

test("a rehearsal names what will differ, and the memory that follows from the tree", async () => {
  const bulk = Array.from({ length: 20 }, (_, n) => node(`/bulk-${n}`, { data: Buffer.alloc(2 ** 20) }));
  const env = { JVMFLAGS: "-Djute.maxbuffer=2000000" };
  const { code, stdout, stderr } = await rehearse(
    [...UNUSUAL, ...bulk],
    ["preAllocSize=9", "extendedTypesEnabled=true"],
    env,
  );
  expect([code, stderr], stdout).toEqual([0, ""]);
  expect(stdout).toMatch(/^Differences:\n- .*ignored: preAllocSize\n/);
  expect(stdout).toMatch(/High sequence counters.*"\/queue"/);
  expect(stdout).toContain("Sessions: 1. Last zxid: 0x2.");
  const [tree, needed] = /takes (\d+) MiB, so allow a server (\d+) MiB/.exec(stdout)!.slice(1).map(Number);
  expect([tree >= 21 && tree < 42, needed > 240]).toEqual([true, true]);
});

test("data that the settings do not account for is an obstacle", async () => {
  const acl = (scheme: string) => ({ acl: [{ permissions: 31, scheme, id: "ann" }] });
  const { code, stdout } = await rehearse([...UNUSUAL, node("/own", acl("ldap")), node("/sasl", acl("sasl"))]);
  const obstacles = stdout.split("\n\n")[0].split("\n").slice(1);
  expect([code, obstacles.map((line) => /"(\/\w+)"$/.exec(line)?.[1]).sort()]).toEqual([
    1,
    ["/large", "/own", "/sasl", "/ttl"],
  ]);
});

test("a setting that stops the start does not hide the others, or a fault in the data", async () => {
  const { code, stdout } = await rehearse([node("/keeper")], ["my.secure.thing=1", "other.password=hunter2"]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/zoo\.cfg:5: my\.secure\.thing[^]*\/keeper is reserved[^]*other\.password/);
  expect(stdout).not.toContain("hunter2");
});
