import { readdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { type ClusterOptions, type Server, startCluster } from "../../keeper/index.js";
import { probe, startProgram, temporaryDir, waitUntil } from "../support/index.js";

const portOf = ({ address }: Pick<Server, "address">) => Number(address.split(":")[1]);
const ask = (server: Pick<Server, "address">, word: string) => probe("127.0.0.1", portOf(server), word);

async function read(server: Server, path: string): Promise<string> {
  const client = await connect({ port: portOf(server) });
  await client.sync(path);
  const { data } = await client.getData(path);
  await client.close();
  return String(data);
}

test("a cluster keeps its addresses and data through kills, stops and restarts, until it is closed", async () => {
  const cluster = await startCluster({ settings: { quorum_reads: true } });
  onTestFinished(() => cluster.close());
  const [first, second, third] = cluster.servers;
  expect(cluster.connectString).toBe(`${first.address},${second.address},${third.address}`);
  expect(await ask(first, "conf")).toContain("quorum_reads=true");
  const client = await connect({ port: portOf(third) });
  await client.create("/kept", "yes");
  await client.close();

  const leader = await cluster.leader();
  await leader.kill();
  expect(await cluster.leader()).not.toBe(leader);
  await leader.restart();
  expect(await read(leader, "/kept")).toBe("yes");

  await Promise.all(cluster.servers.map((server) => server.stop()));
  await first.restart();
  expect(await ask(first, "ruok")).toBe("imok");
  await second.restart();
  expect(await read(first, "/kept")).toBe("yes");

  await cluster.close();
  expect(await Promise.all(cluster.servers.map((server) => ask(server, "ruok")))).toEqual(["", "", ""]);
  await expect(first.restart()).rejects.toThrow("the cluster is closed");
});

test.each([
  [3, /takes an object of options/],
  [{ servers: 0 }, /"servers" must be a whole number from 1 to 9, not 0/],
  [{ servers: "3" }, /not "3"/],
  [{ size: 3 }, /unknown option "size"/],
  [{ servers: 1, settings: { operation_timeout_ms: "soon" } }, /server 1 has exited[^]*operation_timeout_ms/],
])("the options %j are refused", async (options, message) => {
  await expect(startCluster(options as ClusterOptions)).rejects.toThrow(message);
});

test("servers and their data do not outlive a parent that is killed", async () => {
  const TMPDIR = temporaryDir();
  const source = `
    const { startCluster } = await import("znode-keeper");
    console.log((await startCluster({ servers: 1 })).connectString);`;
  const parent = startProgram([process.execPath, "--input-type=module", "--eval", source], { env: { TMPDIR } });
  const [, address] = await parent.waitFor(/^(.+)\n/);
  expect(await ask({ address }, "ruok")).toBe("imok");
  expect(readdirSync(TMPDIR)).toHaveLength(1);

  await parent.kill();
  await waitUntil("the server is gone", async () => (await ask({ address }, "ruok")) === "");
  await waitUntil("its data is gone", () => readdirSync(TMPDIR).length === 0);
});
