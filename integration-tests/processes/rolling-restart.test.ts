import { expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import type { ClusterStatus } from "../../keeper/server/admin/cluster/shapes.js";
import { askCluster } from "../../keeper/tools/status/ask.js";
import { type KeeperCluster, startKeeper, waitUntil } from "../support/index.js";

/** Waits until `keeper status` would exit with 0. */
async function untilHealthy({ servers }: KeeperCluster): Promise<void> {
  const ask = () => askCluster<ClusterStatus>({ servers, options: {} }, "clst");
  await waitUntil("the cluster is healthy", async () => (await ask()).healthy);
}

test("the rolling upgrade of docs/deployment.md fails no write and ends no session", { tags: ["slow"] }, async () => {
  const cluster = await startKeeper({ size: 4, start: false });
  cluster.servers[3].member = { can_become_leader: false };
  cluster.setMembers(cluster.servers);
  await cluster.start();
  const order = [...(await cluster.followers()), await cluster.leader()];
  let client = await connect({ port: order[0].port, sessionTimeoutMs: 60_000 });
  await client.create("/held", "", { mode: CreateMode.Ephemeral });
  let writes = 0;

  for (const [at, server] of order.entries()) {
    await untilHealthy(cluster);
    client.destroy();
    client = await connect({
      port: order[(at + 1) % order.length].port,
      session: client.session,
      sessionTimeoutMs: 60_000,
    });
    let restarted = false;
    const write = async () => {
      for (; !restarted; writes++) await client.setData("/held", String(writes));
    };
    const restart = async () => {
      expect(await server.stop()).toEqual({ code: 0, signal: null });
      server.launch();
      await untilHealthy(cluster);
    };
    await Promise.all([write(), restart().finally(() => (restarted = true))]);
  }

  expect(await client.exists("/held")).toMatchObject({ version: writes, ephemeralOwner: client.session.id });
  await client.close();
});
