import { KeeperCluster } from "../integration-tests/support/keeper.js";
import { catchUpSlowly } from "../integration-tests/support/slow-catch-up.js";
import type { Row } from "../keeper/tools/bench/report.js";
import type { Limit } from "./limits.js";

const MB = 1_000_000;

export const SLOW_LINK: Limit = {
  summary: "a follower that missed a write of 10 MB returns on links of 4, 1 and 0.25 MB/s",
  servers: 3,
  async run(cluster, scaled) {
    if (!(cluster instanceof KeeperCluster)) throw new Error("Only Keeper's links can be throttled");
    const valueBytes = scaled(10 * MB);
    const rows: Row[] = [];
    for (const bytesPerSecond of [4 * MB, MB, MB / 4]) {
      for (const server of cluster.servers) await server.kill().then(() => server.wipe());
      const { elapsedMs, carriedBytes, lostConnections } = await catchUpSlowly(cluster, { valueBytes, bytesPerSecond });
      rows.push({
        "KB/s": bytesPerSecond / 1000,
        "the bytes alone ms": (1000 * valueBytes) / bytesPerSecond,
        "start to serving ms": elapsedMs,
        "KB carried": carriedBytes / 1000,
        "connections lost": lostConnections,
      });
    }
    return rows;
  },
};
