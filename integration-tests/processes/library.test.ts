import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { connect, CREATOR_ACL } from "../../keeper/client/index.js";
import { type ClusterOptions, type Server, startCluster } from "../../keeper/index.js";
import { CreateMode, Permission } from "../../keeper/protocol/codes.js";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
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

test("a cluster starts with data and any config, warns of a typo, expires a session, and names no leader that is cut off", async () => {
  const warned = once(process, "warning");
  await using cluster = await startCluster({
    settings: { quorum_read: true },
    config: (id) => ({ placement: { availability_zone: `zone-${id}` } }),
    data: { "/app/config": "seeded", "/app": Uint8Array.of(65) },
  });
  expect((await warned)[0].message).toMatch(/quorum_read \(did you mean quorum_reads\?\)/);
  const second = cluster.servers[1];
  const values = ["/app/config", "/app", "/keeper/availability_zone"].map((path) => read(second, path));
  expect(await Promise.all(values)).toEqual(["seeded", "A", "zone-2"]);
  expect((await fetch(`http://${second.httpAddress}/ready`)).status).toBe(200);
  expect(second.log()).toContain("quorum_read");

  const holder = await connect({ port: portOf(second), identity: "alice:pw", sessionTimeoutMs: 90_000 });
  await holder.create("/guarded", "", {
    acl: [...CREATOR_ACL, { perms: Permission.Read, scheme: "world", id: "anyone" }],
  });
  await holder.create("/guarded/lock", "", { mode: CreateMode.Ephemeral });
  await cluster.expireSession(holder.session.id);
  await expect(read(second, "/guarded/lock")).rejects.toThrow("NoNode");
  await expect(connect({ port: portOf(second), session: holder.session })).rejects.toThrow("SessionExpired");
  await expect(cluster.expireSession(`0x${holder.session.id.toString(16)}`)).rejects.toThrow("there is no session");

  // The links go on while this process is blocked.
  execFileSync(process.execPath, [KEEPER_PROGRAM, "client", "-h", second.address, "-q", "create /blocked yes"]);

  const old = await cluster.leader();
  const others = cluster.servers.filter((server) => server !== old);
  await Promise.all([others[0].pause(), others[1].isolate()]);
  const named = cluster.leader();
  await waitUntil("it steps down", async () => !(await ask(old, "mntr")).includes("zk_server_state\tleader"));
  expect(await Promise.race([named, "nobody"])).toBe("nobody");
  await others[0].kill();
  await cluster.heal();
  expect(await read(await named, "/blocked")).toBe("yes");
});

test.each([
  [{ config: { keeper_server: { tcp_port: 1 } } }, /may not set keeper_server.tcp_port/],
  [{ servers: 1, data: { relative: "" } }, /invalid path "relative"/],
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
