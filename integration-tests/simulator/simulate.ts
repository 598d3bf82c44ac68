import { obstacleToConvergence } from "./checks/convergence.js";
import { Workload } from "./clients/workload.js";
import { Cluster } from "./cluster/cluster.js";
import { describeFields } from "./describe.js";
import { Storm } from "./faults/storm.js";
import { drawPlan } from "./plan.js";
import { type Tracer, World } from "./world/world.js";

/** Longer than the longest wait in the product, which is that before a failed snapshot transfer is tried again. */
const CALM_LIMIT_MS = 90_000;

export interface Outcome {
  readonly failure: Error | undefined;
  readonly steps: number;
  readonly simulatedMs: number;
  readonly reached: ReadonlyMap<string, number>;
}

/** One run: a cluster starts, a storm of faults meets the clients' requests, and in the calm all must come right. */
export async function simulate(seed: number, tracer?: Tracer): Promise<Outcome> {
  const world = new World(seed, tracer);
  const fail = (error: unknown): void => world.fail(error);
  let failure: Error | undefined;
  process.on("unhandledRejection", fail);
  try {
    await play(world);
  } catch (error) {
    failure = error as Error;
  } finally {
    process.off("unhandledRejection", fail);
  }
  return { failure, steps: world.clock.steps, simulatedMs: world.nowMs, reached: world.reached };
}

async function play(world: World): Promise<void> {
  const plan = drawPlan(world.random);
  world.trace?.("plan", describeFields({ ...plan, faults: [...new Set(plan.faults)].join(", ") }));
  const cluster = new Cluster(world, plan);
  const workload = new Workload(cluster);
  const storm = new Storm(cluster, workload.clients);
  cluster.start();
  if (!plan.roughStart) await world.waitFor("starts", () => obstacleToConvergence(cluster), CALM_LIMIT_MS);
  storm.begin();
  await world.runFor(plan.stormMs);
  storm.calm();
  const obstacle = (): string | undefined =>
    workload.finish() ? obstacleToConvergence(cluster) : (obstacleToConvergence(cluster) ?? "a client is not served");
  await world.waitFor("converges", obstacle, CALM_LIMIT_MS);
}
