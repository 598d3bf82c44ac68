import { setTimeout as sleep } from "node:timers/promises";
import { KeeperCluster, type KeeperServer } from "../integration-tests/support/keeper.js";
import { HUNG, slowableDisks } from "../integration-tests/support/slow-disk.js";
import { connect } from "../keeper/client/index.js";
import type { Row } from "../keeper/tools/bench/report.js";
import { waitUntil } from "../keeper/tools/cluster/wait.js";
import type { Limit } from "./limits.js";

const SLOW_SYNC_MS = 2000;
const WRITE_FOR_MS = 8000;

/** A client on each server writes once in 5 ms. Returns all their times, sorted. */
async function writeTimes(servers: readonly KeeperServer[], durationMs: number, begin: () => void): Promise<number[]> {
  const clients = await Promise.all(servers.map(({ port }) => connect({ port })));
  const times: number[] = [];
  begin();
  const endMs = performance.now() + durationMs;
  const write = async (client: (typeof clients)[number]): Promise<void> => {
    for (let startMs; (startMs = performance.now()) < endMs; await sleep(5)) {
      await client.setData("/", "value");
      times.push(performance.now() - startMs);
    }
    await client.close();
  };
  await Promise.all(clients.map(write));
  return times.sort((left, right) => left - right);
}

export const SLOW_DISK: Limit = {
  summary: "one disk of three takes 2 s more for each sync, or hangs",
  servers: 3,
  async run(cluster, scaled) {
    if (!(cluster instanceof KeeperCluster)) throw new Error("Only Keeper's disks can be slowed");
    const { servers } = cluster;
    for (const server of servers) await server.stop();
    const delay = slowableDisks(servers);
    await cluster.start();
    const durationMs = scaled(WRITE_FOR_MS);
    await writeTimes(servers, durationMs / 2, () => undefined);

    const rows: Row[] = [];
    for (const slow of ["none", "a follower's", "the leader's"]) {
      const leader = await cluster.leader();
      const victim = slow === "the leader's" ? leader : (await cluster.followers())[0];
      const times = await writeTimes(servers, durationMs, () => delay(victim, slow === "none" ? 0 : SLOW_SYNC_MS));
      const handedOver = (await cluster.leader()) !== leader;
      delay(victim, 0);
      await cluster.waitServing(servers);
      const row = { "slow disk": slow, "median ms": times[times.length >> 1], "longest ms": times.at(-1)! };
      rows.push({ ...row, "handed over": handedOver ? "yes" : "no", "hung, says so after ms": await hang(slow) });
    }
    return rows;

    async function hang(slow: string): Promise<number | string> {
      if (slow === "none" || !(cluster instanceof KeeperCluster)) return "";
      const victim = slow === "the leader's" ? await cluster.leader() : (await cluster.followers())[0];
      const others = servers.filter((server) => server !== victim);
      const startMs = performance.now();
      await writeTimes(others, 100, () => delay(victim, HUNG));
      await waitUntil("the server and the leader say so", async () => {
        return !(await victim.role()) && (await (await cluster.leader(others)).mntr()).zk_synced_followers === "1";
      });
      const elapsedMs = performance.now() - startMs;
      delay(victim, 0);
      await cluster.waitServing(servers);
      return elapsedMs;
    }
  },
};
