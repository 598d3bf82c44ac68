import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join, resolve } from "node:path";
import { pipeline } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { connect as connectClient } from "../../keeper/client/index.js";
import { toXml } from "../../keeper/tools/cluster/config-file.js";
import { OpCode } from "../../keeper/protocol/codes.js";
import { temporaryDir } from "../support/index.js";
import { programFile, runThroughFailover, startThreeServers } from "./failover.js";

/** Passes connections on to a server, noting the opcode of every request. */
async function startTap({ host, port }: { host: string; port: number }, opcodes: Set<number>) {
  const tap = createServer({ noDelay: true }, (client) => {
    let unread = Buffer.alloc(0);
    let pastHandshake = false;
    client.on("data", (chunk) => {
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= 4 && unread.length >= 4 + unread.readInt32BE()) {
        if (pastHandshake) opcodes.add(unread.readInt32BE(8));
        pastHandshake = true;
        unread = unread.subarray(4 + unread.readInt32BE());
      }
    });
    pipeline(client, connect({ host, port, noDelay: true }), client, () => {});
  });
  await once(tap.listen(0, host), "listening");
  onTestFinished(() => void tap.close());
  return { host, port: (tap.address() as AddressInfo).port };
}

const EXTENSIONS = [OpCode.MultiRead, OpCode.RemoveRecursive];

// The second case shows that the feature flags are what makes it use them.
test.each([
  ["uses the extensions", undefined, EXTENSIONS],
  ["does without extensions that are switched off", { multi_read: 0, remove_recursive: 0 }, []],
])("current ClickHouse %s, across the death of the leader", async (_, flags, used) => {
  const installation = process.env.CHDB_DIR;
  if (!installation)
    throw new Error("set CHDB_DIR to a folder made by: npm install --prefix FOLDER --ignore-scripts chdb@3.4");
  const cluster = await startThreeServers({ keeperServer: { feature_flags: flags } });
  const opcodes = new Set<number>();
  const dir = temporaryDir();
  const config = {
    send_crash_reports: { enabled: false },
    keeper_map_path_prefix: "/maps",
    zookeeper: {
      zookeeper_load_balancing: "in_order",
      node: await Promise.all(cluster.servers.map((server) => startTap(server, opcodes))),
    },
  };
  writeFileSync(join(dir, "config.xml"), toXml({ clickhouse: config }));

  const command = [process.execPath, programFile("chdb.js"), resolve(installation), dir];
  const facts = await runThroughFailover(cluster, command, { cwd: dir, env: { AWS_EC2_METADATA_DISABLED: "true" } });

  expect(EXTENSIONS.filter((opcode) => opcodes.has(opcode))).toEqual(used);
  expect(facts).toEqual({ serialsRise: "true", missingRows: "0", rows: "['first','second']" });
  const client = await connectClient({ port: cluster.servers[1].port });
  await client.sync("/");
  expect([await client.getChildren("/maps"), await client.exists("/events")]).toEqual([[], undefined]);
  await client.close();
});
