// Steps that the tests of failover, recovery and membership share.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect } from "vitest";
import { type Client, connect } from "../../keeper/client/index.js";
import type { Request } from "../../keeper/client/operations.js";
import { BUILT_FOLDER } from "../../keeper/tools/cluster/keeper-process.js";
import type { Report } from "../../keeper/tools/inspect/report.js";
import { patientClientOf } from "./clients.js";
import { type KeeperCluster, type KeeperOptions, type KeeperServer, startKeeper, waitUntil } from "./index.js";
import { runKeeper } from "./run.js";

export const NOT_SERVING = "This instance is not currently serving requests";

/** Shorter waits than the defaults, for tests that sit through several of them. */
export function startBrisk({ settings, root, ...options }: KeeperOptions = {}): Promise<KeeperCluster> {
  const timing = {
    heart_beat_interval_ms: 100,
    election_timeout_lower_bound_ms: 500,
    election_timeout_upper_bound_ms: 1000,
  };
  return startKeeper({
    ...options,
    settings: { ...timing, ...settings },
    root: { config_reload_interval_ms: 50, ...root },
  });
}

/** Creates a top-level znode for each name. */
export async function put(server: KeeperServer, ...names: string[]): Promise<void> {
  const client = await patientClientOf(server);
  await Promise.all(names.map((name) => client.create(`/${name}`)));
}

/** The top-level znodes that the cluster holds, as this server sees them. */
export async function namesAt(server: KeeperServer): Promise<string[]> {
  const client = await patientClientOf(server);
  await client.sync();
  return (await client.getChildren("/")).filter((name) => name !== "keeper" && name !== "zookeeper").sort();
}

/** The error code of the reply. */
export function errorOf(client: Client, request: Request): Promise<number> {
  return new Promise((resolve) => client.submit(request, resolve));
}

export async function inspect({ configFile }: KeeperServer, ...flags: string[]): Promise<Report> {
  const { stdout, stderr } = await runKeeper(["inspect", "--json", "--config", configFile, ...flags]);
  if (stdout === "") throw new Error(stderr);
  return JSON.parse(stdout) as Report;
}

export async function expectNoService(server: KeeperServer): Promise<void> {
  await expect(connect({ port: server.port })).rejects.toThrow("ConnectionLoss");
}

/** Waits for a line among those that the server prints after the first `since` characters. */
export async function logged(server: KeeperServer, pattern: RegExp, since = 0): Promise<void> {
  await waitUntil(`server ${server.id} logs ${pattern}`, () => pattern.test(server.output().slice(since)));
}

export async function killAll(servers: readonly KeeperServer[]): Promise<void> {
  await Promise.all(servers.map((server) => server.kill()));
}

/** Waits until all of these servers are in step with one leader, so that the voters count towards its quorum. */
export async function allInStep(cluster: KeeperCluster, servers = cluster.running): Promise<void> {
  await waitUntil("all servers are in step", async () => {
    const report = await (await cluster.leader(servers)).mntr();
    const synced = Number(report.zk_synced_followers ?? 0) + Number(report.zk_synced_non_voting_followers ?? 0);
    return synced === servers.length - 1;
  });
  await cluster.waitServing(servers);
}

export const memberLine = (server: KeeperServer, role = "participant", priority = 1): string =>
  `server.${server.id}=127.0.0.1:${server.raftPort};${role};${priority}`;

/** Waits until `/keeper/config` on this server has exactly these lines. A server stands for its line as a voter. */
export async function membersBecome(at: KeeperServer, members: readonly (KeeperServer | string)[]): Promise<void> {
  const lines = members.map((member) => (typeof member === "string" ? member : memberLine(member))).sort();
  let client = await patientClientOf(at);
  const read = async () => {
    if (client.closeReason) client = await patientClientOf(at);
    return String((await client.getData("/keeper/config")).data).split("\n");
  };
  await expect.poll(read, { timeout: 45_000, interval: 25 }).toEqual(lines);
}

export async function makeLeader(server: KeeperServer): Promise<void> {
  await waitUntil(`server ${server.id} leads`, async () => {
    if ((await server.role()) === "leader") return true;
    await server.ask("rqld");
    return false;
  });
}

/**
 * Runs a module in the server's process from its next launch on. `BUILT` in it is the URL of the built `keeper/`. The
 * server then runs from those modules and not from the bundle, so that it meets the changes made to them.
 */
export function preload(server: KeeperServer, source: string): void {
  const file = join(server.dir, "preload.mjs");
  const built = `${pathToFileURL(BUILT_FOLDER).href}/`;
  writeFileSync(file, `const BUILT = ${JSON.stringify(built)};\n${source}`);
  server.program = join(BUILT_FOLDER, "cli/unbundled.js");
  server.env = { NODE_OPTIONS: `--import=${pathToFileURL(file).href}` };
}
