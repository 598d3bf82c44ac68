/** One workload from start to end: connect, set up, warm up, measure, clean up. */
import { randomBytes } from "node:crypto";
import type { Target } from "../target.js";
import { type Progress, startProgress } from "../progress.js";
import { type Client, connect } from "../../client/index.js";
import { Roaming } from "../../client/roaming.js";
import { childPath, deleteAll, pipelined, walk } from "../../client/subtree.js";
import { type LoadPlan, type Measurement, runLoad } from "./load.js";
import { type Workload, type WorkloadName, WORKLOADS } from "./workloads.js";

const CONNECTING_AT_ONCE = 100;
const SETUP_AT_ONCE = 50;
const MAX_BYTES_IN_FLIGHT = 2 ** 30;
const REQUEST_OVERHEAD_BYTES = 100;

export interface BenchPlan {
  readonly connections: number;
  readonly depth: number;
  readonly rate?: number;
  readonly valueBytes: number;
  readonly duration: number;
  readonly warmup: number;
  /** Given this, it replaces the duration and the warm-up. */
  readonly count?: number;
  /** Where the run's own root is made. */
  readonly parent?: string;
  readonly signal?: AbortSignal;
}

export interface BenchResult extends Measurement, Pick<BenchPlan, "connections" | "depth" | "rate" | "valueBytes"> {
  readonly workload: WorkloadName;
}

/** Spread over the servers in turn. */
export async function connectMany({ servers, options }: Target, count: number): Promise<Client[]> {
  const clients: Client[] = [];
  while (clients.length < count) {
    const attempts = await Promise.allSettled(
      Array.from({ length: Math.min(CONNECTING_AT_ONCE, count - clients.length) }, (_, index) =>
        connect({ onEvent: () => undefined, ...options, ...servers[(clients.length + index) % servers.length] }),
      ),
    );
    for (const attempt of attempts) if (attempt.status === "fulfilled") clients.push(attempt.value);
    const failure = attempts.find((attempt) => attempt.status === "rejected");
    if (!failure) continue;
    await closeAll(clients);
    throw new Error(`Only ${clients.length} of ${count} connections opened. ${(failure.reason as Error).message}`);
  }
  return clients;
}

export async function closeAll(clients: readonly Client[]): Promise<void> {
  await Promise.all(clients.map((client) => client.close()));
}

/**
 * Deletes the run's nodes over a new connection, since the load's may be lost. It takes one branch at a time to save
 * memory.
 */
async function cleanUp({ servers, options }: Target, root: string, progress: Progress): Promise<void> {
  const client = await new Roaming(servers, options).connect();
  try {
    await client.sync(root);
    const branches = await client.getChildren(root);
    const leaves = [root];
    const listings = pipelined(branches, async (name) => [name, await client.stat(childPath(root, name))] as const);
    let deleted = 0;
    for await (const [name, { numChildren }] of listings) {
      if (numChildren === 0) leaves.push(childPath(root, name));
      else {
        const paths: string[] = [];
        for await (const { path } of walk(client, childPath(root, name))) paths.push(path);
        await deleteAll(client, paths);
        progress.update(`cleaning up, ${(deleted += paths.length)} nodes`);
      }
    }
    await deleteAll(client, leaves);
  } finally {
    await client.close();
  }
}

async function measure(
  clients: readonly Client[],
  root: string,
  workload: WorkloadName,
  plan: BenchPlan,
  progress: Progress,
): Promise<Measurement> {
  const script = WORKLOADS[workload].script(root, randomBytes(plan.valueBytes), clients.length);
  for (let start = 0; start < script.setup.length; start += SETUP_AT_ONCE) {
    await Promise.all(script.setup.slice(start, start + SETUP_AT_ONCE).map((creation) => clients[0].send(creation)));
  }
  await Promise.all(clients.map((client) => client.sync(root)));
  const sources = clients.map((_, lane) => script.source(lane));
  const phase = (label: string, amount: Pick<LoadPlan, "seconds" | "count">): Promise<Measurement> =>
    runLoad(clients, sources, {
      ...amount,
      depth: plan.depth,
      rate: plan.rate,
      signal: plan.signal,
      onProgress: (requests, seconds) =>
        progress.update(`${label}, ${seconds.toFixed(0)} s, ${requests} requests, ${Math.round(requests / seconds)}/s`),
    });
  if (plan.count !== undefined) return phase("measuring", { count: plan.count });
  const { errors } = await phase("warming up", { seconds: plan.warmup });
  if (Object.keys(errors).length > 0) throw new Error(`The warm-up of ${workload} met ${describeErrors(errors)}`);
  return phase("measuring", { seconds: plan.duration });
}

export function describeErrors(errors: Measurement["errors"]): string {
  return Object.entries(errors)
    .map(([name, count]) => `${count} × ${name}`)
    .join(", ");
}

/** If the run's nodes cannot be deleted afterwards, `onLeftover` is called and the result is still returned. */
export async function runWorkload(
  target: Target,
  workload: WorkloadName,
  plan: BenchPlan,
  onLeftover: (message: string) => void,
): Promise<BenchResult> {
  const { connections, depth, rate } = plan;
  const { valueBytes = plan.valueBytes }: Workload = WORKLOADS[workload];
  if (connections * depth * (valueBytes + REQUEST_OVERHEAD_BYTES) > MAX_BYTES_IN_FLIGHT) {
    throw new Error("More than 1 GiB would be in flight: lower the connections, the depth or the value size");
  }
  const root = childPath(plan.parent ?? "/", `keeper-bench-${randomBytes(4).toString("hex")}`);
  const clients = await connectMany(target, connections);
  const progress = startProgress(workload);
  let created = false;
  try {
    await clients[0].create(root);
    created = true;
    const measurement = await measure(clients, root, workload, { ...plan, valueBytes }, progress);
    return { workload, connections, depth, rate, valueBytes, ...measurement };
  } finally {
    await closeAll(clients);
    if (created)
      await cleanUp(target, root, progress).catch((error: Error) =>
        onLeftover(`${root} is left behind: ${error.message}`),
      );
    progress.finish();
  }
}
