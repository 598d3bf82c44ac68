/** How long writes pause when Keeper takes over a ZooKeeper ensemble, and when that ensemble replaces its own leader. */
import { setTimeout as sleep } from "node:timers/promises";
import { successorsOf } from "../integration-tests/support/successors.js";
import {
  launchZooKeeper,
  type ZooKeeperCluster,
  type ZooKeeperRelease,
} from "../integration-tests/support/zookeeper.js";
import { connect, op, type Request } from "../keeper/client/index.js";
import { runLoad } from "../keeper/tools/bench/load.js";
import type { Row } from "../keeper/tools/bench/report.js";
import { runRound, writeThrough } from "./failover.js";

const CHILDREN = 1000;
const VALUE = Buffer.alloc(100);
const PATIENCE_MS = 600_000;

export interface TakeoverPlan {
  readonly znodes: number;
  readonly release: ZooKeeperRelease;
  /** Of ZooKeeper's own failover. */
  readonly rounds: number;
  /** Seconds between the end of the first ZooKeeper and that of the second. */
  readonly apart: number;
}

async function fill(cluster: ZooKeeperCluster, znodes: number): Promise<void> {
  const client = await connect({ port: (await cluster.leader()).port, sessionTimeoutMs: 100_000 });
  let made = 0;
  const nextFamily = (): Request => {
    const parent = `/n${made}`;
    const size = Math.min(CHILDREN, znodes - made);
    made += size;
    return op.multi(Array.from({ length: size }, (_, at) => op.create(at === 0 ? parent : `${parent}/${at}`, VALUE)));
  };
  const { errors } = await runLoad([client], [nextFamily], { depth: 2, count: Math.ceil(znodes / CHILDREN) });
  if (Object.keys(errors).length > 0) throw new Error(`Filling ZooKeeper failed: ${JSON.stringify(errors)}`);
  await client.close();
}

async function takeOver(cluster: ZooKeeperCluster, { apart, znodes }: TakeoverPlan): Promise<Row> {
  const leader = await cluster.leader();
  const follower = cluster.servers.find((server) => server !== leader)!;
  const keepers = successorsOf([follower, leader]);
  try {
    const startedAt = performance.now();
    for (const keeper of keepers.servers) keeper.launch("--take-over");
    for (const keeper of keepers.servers) await keeper.says(/Ready to take over/, { timeoutMs: PATIENCE_MS });
    const readySeconds = (performance.now() - startedAt) / 1000;
    const { gapMs } = await writeThrough({ host: leader.host, port: leader.port }, "/takeover", async (writes) => {
      await writes.areSteady();
      follower.signal("SIGKILL");
      await sleep(apart * 1000);
      writes.beginMeasuring();
      leader.signal("SIGKILL");
      await writes.areSteady();
    });
    for (const keeper of keepers.servers) {
      await keeper.says(/The takeover is complete/, { timeoutMs: PATIENCE_MS });
      const count = Number((await keeper.mntr()).zk_znode_count);
      if (!(count > znodes)) throw new Error(`Server ${keeper.id} has ${count} znodes:\n${keeper.lastOutput()}`);
      if (process.env.BENCH_SHOW_LOGS) console.error(keeper.output());
    }
    return { event: "Keeper takes over", "gap ms": Math.round(gapMs), "ready after s": Math.round(readySeconds) };
  } finally {
    await keepers.close();
  }
}

export async function measureTakeover(plan: TakeoverPlan): Promise<Row[]> {
  // Long limits, so that a server which restarts has time to load the tree. A killed leader is noticed without them.
  const cluster = await launchZooKeeper({ size: 3, release: plan.release, zooCfg: { initLimit: 400, syncLimit: 40 } });
  try {
    console.error(`Filling ZooKeeper with ${plan.znodes} znodes`);
    await fill(cluster, plan.znodes);
    const rows: Row[] = [];
    for (let round = 0; round < plan.rounds; round++) {
      console.error("Killing ZooKeeper's leader");
      const { gapMs } = await runRound(cluster, "SIGKILL", `/round${round}`);
      rows.push({ event: "ZooKeeper replaces its leader", "gap ms": Math.round(gapMs), "ready after s": "" });
    }
    console.error("Taking over");
    return [...rows, await takeOver(cluster, plan)];
  } finally {
    await cluster.close();
  }
}
