import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../keeper/client/index.js";
import type { KeeperCluster } from "./keeper.js";
import { ThrottledNetwork } from "./throttle.js";

/** A second copy of the write would arrive behind the first, so the links are watched this much longer. */
const AFTERMATH_MS = 1000;

export interface SlowCatchUp {
  /** From the follower's start until it serves the write. */
  readonly elapsedMs: number;
  /** All that its links brought it, up to a moment after that. */
  readonly carriedBytes: number;
  /** Connections that any server logged as lost meanwhile. */
  readonly lostConnections: number;
}

/** Starts the servers of `cluster`, lets a follower miss one large write, and brings it back on slow links. */
export async function catchUpSlowly(
  cluster: KeeperCluster,
  { valueBytes, bytesPerSecond }: { valueBytes: number; bytesPerSecond: number },
): Promise<SlowCatchUp> {
  const network = await ThrottledNetwork.between(cluster);
  const patienceMs = 30_000 + (3 * 1000 * valueBytes) / bytesPerSecond;
  const options = { sessionTimeoutMs: patienceMs, connectTimeoutMs: patienceMs };
  try {
    await cluster.start();
    const leader = await cluster.leader();
    const [follower] = await cluster.followers();
    await follower.kill();
    const value = randomBytes(valueBytes);
    const writer = await connect({ port: leader.port, ...options });
    await writer.create("/large", value).finally(() => writer.close());

    network.throttle(follower, bytesPerSecond);
    const losses = (): number =>
      cluster.servers
        .map((server) => server.output())
        .join()
        .split("Lost the connection").length;
    const before = { ms: performance.now(), bytes: network.bytesTo(follower), losses: losses() };
    follower.launch();
    await follower.waitServing(patienceMs);
    const reader = await connect({ port: follower.port, ...options });
    const { data } = await reader.getData("/large").finally(() => reader.close());
    if (!data?.equals(value)) throw new Error("The follower serves another value");
    const elapsedMs = performance.now() - before.ms;
    await sleep(AFTERMATH_MS);
    return {
      elapsedMs,
      carriedBytes: network.bytesTo(follower) - before.bytes,
      lostConnections: losses() - before.losses,
    };
  } finally {
    network.close();
  }
}
