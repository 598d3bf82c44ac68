import { Forming } from "../../raft/core/membership.js";
import { obstacleToConvergence, obstacleToService } from "./checks/convergence.js";
import { Workload } from "./clients/workload.js";
import { Cluster } from "./cluster/cluster.js";
import type { Server } from "./cluster/server.js";
import { describeFields } from "./describe.js";
import { Storm } from "./faults/storm.js";
import { Caretaker } from "./operator/caretaker.js";
import { drawPlan } from "./plan.js";
import { playTakeover } from "./takeover/play.js";
import { Excused, type Tracer, World } from "./world/world.js";

/** Longer than the longest wait in the product, which is that before a failed snapshot transfer is tried again. */
const CALM_LIMIT_MS = 90_000;
/** Every seed that this divides also plays a takeover. */
const TAKEOVER_EVERY = 4;

export interface Outcome {
  readonly failure: Error | undefined;
  readonly steps: number;
  readonly simulatedMs: number;
  readonly reached: ReadonlyMap<string, number>;
}

export async function simulate(seed: number, tracer?: Tracer): Promise<Outcome> {
  const run = await runIn(new World(seed, tracer), play);
  if (run.failure || seed % TAKEOVER_EVERY !== 0) return run;
  const takeover = await simulateTakeover(seed, tracer);
  return {
    failure: takeover.failure,
    steps: run.steps + takeover.steps,
    simulatedMs: run.simulatedMs + takeover.simulatedMs,
    reached: new Map([...run.reached, ...[...takeover.reached].filter(([event]) => event.startsWith("takeover"))]),
  };
}

export function simulateTakeover(seed: number, tracer?: Tracer): Promise<Outcome> {
  return runIn(new World(seed, tracer), playTakeover);
}

async function runIn(world: World, story: (world: World) => Promise<void>): Promise<Outcome> {
  const fail = (error: unknown): void => world.fail(error);
  let failure: Error | undefined;
  process.on("unhandledRejection", fail);
  try {
    await story(world);
  } catch (error) {
    if (!(error instanceof Excused)) failure = error as Error;
  } finally {
    process.off("unhandledRejection", fail);
  }
  return { failure, steps: world.clock.steps, simulatedMs: world.nowMs, reached: world.reached };
}

/** A cluster starts, a storm of faults meets the clients' requests, and in the calm all must come right. */
async function play(world: World): Promise<void> {
  const plan = drawPlan(world.random);
  world.trace?.("plan", describeFields({ ...plan, faults: [...new Set(plan.faults)].join(", ") }));
  const cluster = new Cluster(world, plan);
  world.excuseFor = (rule) => cluster.referee.excuses.causeOf(rule);
  if (plan.theme === "founding") await playFounding(cluster);
  const workload = new Workload(cluster);
  if (plan.theme !== "founding") {
    cluster.start();
    if (!plan.roughStart) await world.waitFor("starts", () => obstacleToConvergence(cluster), CALM_LIMIT_MS);
    await new Storm(cluster, workload.clients).blow();
  }
  new Caretaker(cluster, workload.clients).begin();
  const obstacle = (): string | undefined =>
    workload.finish() ? obstacleToConvergence(cluster) : (obstacleToConvergence(cluster) ?? "a client is not served");
  await world.waitFor("converges", obstacle, CALM_LIMIT_MS);
  const { referee, servers, members } = cluster;
  referee.histories.countLosses(referee.historyOn(members[0])!, ({ id }) =>
    servers.some((server) => referee.historyOn(server)?.id.cluster === id.cluster),
  );
}

/** However a founding was broken off, any two of three servers that hold no write must come to serve. */
async function playFounding(cluster: Cluster): Promise<void> {
  const { world } = cluster;
  cluster.start();
  await new Storm(cluster, []).blow();
  const absent = world.random.pick(cluster.members);
  if (!cluster.wanted.some(({ id, priority }) => id !== absent.id && priority > 0)) return;
  absent.inService = false;
  absent.kill();
  const excusedFromMs = world.nowMs + CALM_LIMIT_MS / 2;
  const isExcused = (): boolean =>
    world.nowMs > excusedFromMs && cluster.entrances.some((server) => knowsOnlyEarlierSeats(cluster, server));
  const obstacle = (): string | undefined => (isExcused() ? undefined : obstacleToService(cluster.entrances));
  await world.waitFor("two of three serve", obstacle, CALM_LIMIT_MS);
  if (isExcused()) world.reach("excused: seats of an earlier founding");
  absent.inService = true;
  absent.start();
}

/** It has the start of a second founder's log, which is the first founding's. By those seats, the others may hold writes. */
function knowsOnlyEarlierSeats({ referee }: Cluster, server: Server): boolean {
  const { log, snapshotIndex, membership } = server.storage;
  const founding = referee.historyOn(server)?.memberships[0]?.entry;
  return membership?.forming === Forming.No && (log.entries.at(-1)?.index ?? snapshotIndex) < (founding?.index ?? 0);
}
