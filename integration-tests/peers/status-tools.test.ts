import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { outputOf, sharedKeeper, temporaryDir } from "../support/index.js";

const cluster = sharedKeeper();

test("kazoo reads the protocol level from envi", async () => {
  const script = [
    "import sys, kazoo.client",
    "client = kazoo.client.KazooClient(sys.argv[1])",
    "client.start()",
    "print(client.server_version(), client.command(b'ruok'))",
    "client.stop()",
  ].join("\n");
  expect(await outputOf(["/usr/bin/python3", "-c", script, cluster().connectString])).toBe("(3, 9, 0) imok\n");
});

test("zkServer.sh status reads the mode from srvr", async () => {
  const { host, port } = cluster().servers[0];
  const dir = temporaryDir();
  const file = join(dir, "zoo.cfg");
  writeFileSync(file, `dataDir=${dir}\nclientPortAddress=${host}\nclientPort=${port}\n`);
  expect(await outputOf(["/usr/share/zookeeper/bin/zkServer.sh", "status", file])).toContain("Mode: standalone");
});
