/** Runs a range of seeds, in this thread or in several. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { parentPort, Worker } from "node:worker_threads";
import { simulate } from "./simulate.js";
import { Violation } from "./world/world.js";

/** A run's garbage dies young. With room for several runs' worth, little of it is ever copied. */
const YOUNG_GENERATION_MB = 384;

export interface Job {
  readonly first: number;
  readonly last: number;
  /** How many seeds the threads have taken, and whether they should stop. */
  readonly shared: Int32Array;
}

export interface Result {
  readonly seed: number;
  readonly failure: string | undefined;
  readonly steps: number;
  readonly simulatedMs: number;
  readonly reached: ReadonlyMap<string, number>;
}

export function explain(failure: Error): string {
  return failure instanceof Violation ? failure.message : (failure.stack ?? failure.message);
}

/** A worker's part. */
export async function work({ first, last, shared }: Job): Promise<void> {
  const take = (): number => first + Atomics.add(shared, 0, 1);
  for (let seed = take(); seed <= last && Atomics.load(shared, 1) === 0; seed = take()) {
    const { failure, ...outcome } = await simulate(seed);
    parentPort!.postMessage({ ...outcome, seed, failure: failure && explain(failure) } satisfies Result);
    // A run never leaves the queue of microtasks, so only here can Node see to its own affairs.
    await nextTurn();
  }
}

/** `script` must call `work` with its `workerData`. `onResult` returns false to stop. */
export async function sweep(
  script: URL,
  [first, last]: readonly [number, number],
  workers: number,
  onResult: (result: Result) => boolean,
): Promise<void> {
  const job: Job = { first, last, shared: new Int32Array(new SharedArrayBuffer(8)) };
  const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB };
  const runWorker = (): Promise<unknown> =>
    new Promise((resolve, reject) =>
      new Worker(script, { workerData: job, resourceLimits, execArgv: [] })
        .on("message", (result: Result) => job.shared[1] === 0 && !onResult(result) && Atomics.store(job.shared, 1, 1))
        .on("error", reject)
        .on("exit", resolve),
    );
  await Promise.all(Array.from({ length: workers }, runWorker));
}
