import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { join, resolve } from "node:path";
import { pipeline } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { toXml } from "../../keeper/tools/cluster/config-file.js";
import { readClickHouseData } from "../../keeper/tools/converter/clickhouse/data.js";
import { sipHash64 } from "../../keeper/tools/converter/clickhouse/siphash.js";
import {
  created,
  digestOf,
  node,
  snapshot,
  writeFiles,
} from "../../keeper/tools/converter/clickhouse/testing/files.js";
import { startKeeper, startProgram, temporaryDir } from "../support/index.js";
import { programFile } from "./failover.js";

/** Each with the bytes of its handshake from the version to the last flag. */
const MIXES = {
  packed: ["0000000a", { use_compression: true }],
  wide: ["0000000b00", { use_xid_64: true }],
  wide_packed: ["0000000b01", { use_xid_64: true, use_compression: true }],
  traced: ["0000000c0000", { pass_opentelemetry_tracing_context: true }],
  traced_packed: ["0000000c0001", { pass_opentelemetry_tracing_context: true, use_compression: true }],
  traced_wide: ["0000000c0100", { pass_opentelemetry_tracing_context: true, use_xid_64: true }],
  everything: ["0000000c0101", { pass_opentelemetry_tracing_context: true, use_xid_64: true, use_compression: true }],
} as const;

/** Passes connections on to a server. ClickHouse falls back and reconnects in silence, which only the handshakes show. */
async function startTap({ host, port }: { host: string; port: number }, handshakes: string[]) {
  const tap = createServer({ noDelay: true }, (client) => {
    client.once("data", (chunk) => handshakes.push(chunk.toString("hex", 4, chunk.length - 41)));
    pipeline(client, connect({ host, port, noDelay: true }), client, () => {});
  });
  await once(tap.listen(0, host), "listening");
  onTestFinished(() => void tap.close());
  return { host, port: (tap.address() as AddressInfo).port };
}

test("current ClickHouse uses every mix of its options, and keeps its session through large requests", async () => {
  const installation = process.env.CHDB_DIR;
  if (!installation)
    throw new Error("set CHDB_DIR to a folder made by: npm install --prefix FOLDER --ignore-scripts chdb@3.4");
  // So long that a busy machine does not cause the election which this test would blame on the large request.
  const settings = { election_timeout_lower_bound_ms: 10_000, election_timeout_upper_bound_ms: 11_000 };
  const cluster = await startKeeper({ size: 3, start: false, settings });
  const strict = cluster.servers[2];
  strict.configure({ settings: { max_request_size: "1Mi" } });
  await cluster.start();
  const leader = await cluster.leader();
  const follower = cluster.servers.find((server) => server !== leader && server !== strict);
  const term = async () => /last_log_term\t(\d+)/.exec(await leader.ask("lgif"))[1];
  const termBefore = await term();

  const handshakes: Record<string, string[]> = {};
  const section = async (name, server, options) => [
    name,
    { node: await startTap(server, (handshakes[name] = [])), sessions_path: `/sessions/${name}`, ...options },
  ];
  const sections = Object.entries(MIXES).map(([name, [, options]]) => section(name, follower, options));
  sections.push(section("limited", strict, MIXES.everything[1]), section("main", follower, {}));
  const { main, ...others } = Object.fromEntries(await Promise.all(sections));
  const config = { send_crash_reports: { enabled: false }, keeper_map_path_prefix: "/maps", zookeeper: main };
  const nodes = [node("/"), node("/keeper")];
  for (let at = 1; at <= 3000; at++) nodes.push(created(`/part-${at}`, at, { data: String(at ** 3).repeat(at % 30) }));
  const unpacked = snapshot({ index: 1, nodes, digest: digestOf(nodes, 5) });
  const dir = writeFiles(temporaryDir(), {
    "config.xml": Buffer.from(toXml({ clickhouse: { ...config, auxiliary_zookeepers: others } })),
    unpacked,
  });

  const command = [process.execPath, programFile("chdb-options.js"), resolve(installation), dir, ...Object.keys(MIXES)];
  const { code, stdout, stderr } = await startProgram(command, {
    cwd: dir,
    env: { AWS_EC2_METADATA_DISABLED: "true" },
  }).result;
  expect(code, stderr).toBe(0);
  expect(Object.fromEntries([...stdout.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]))).toEqual({
    ...Object.fromEntries(Object.keys(MIXES).map((name) => [name, "1"])),
    large: "20000\t20000000",
    refusal: "Bad arguments",
    limited: "['fits']",
    hash: String(sipHash64(unpacked)),
  });
  expect(handshakes).toEqual({
    ...Object.fromEntries(Object.entries(MIXES).map(([name, [bytes]]) => [name, [bytes]])),
    limited: [MIXES.everything[0]],
    main: ["00000000"],
  });
  expect([(await cluster.leader()) === leader, await term()]).toEqual([true, termBefore]);

  const folder = join(dir, "files");
  const options = { snapshotsFolder: folder, logsFolder: folder, rules: {} };
  const data = await readClickHouseData(options, { progress() {}, warn() {} });
  expect([data.digest, data.state.znodes]).toEqual(["verified", 3001]);
});
