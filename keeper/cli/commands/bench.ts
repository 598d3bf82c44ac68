import { posix } from "node:path";
import { Command, Option } from "commander";
import { withPlanOptions } from "../bench-options.js";
import { describeLoad, errorCount, formatTable, rowOf } from "../../tools/bench/report.js";
import { type BenchPlan, type BenchResult, describeErrors, runWorkload } from "../../tools/bench/run.js";
import { workloadsNamed } from "../../tools/bench/workloads.js";
import { type ConnectionFlags, targetOf, withConnectionOptions } from "../connection-options.js";
import { wholeNumberBetween } from "../number-options.js";

interface Flags extends ConnectionFlags, BenchPlan {
  readonly parent: string;
  readonly json?: boolean;
}

async function runBench(names: string[], flags: Flags): Promise<void> {
  const workloads = workloadsNamed(names);
  const target = await targetOf(flags);
  const interruption = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interruption.abort());
  const plan = { ...flags, parent: posix.resolve("/", flags.parent), signal: interruption.signal };

  const results: BenchResult[] = [];
  const problems: string[] = [];
  try {
    for (const workload of workloads) {
      const result = await runWorkload(target, workload, plan, (message) => problems.push(message));
      if (errorCount(result) > 0) problems.push(`${workload} met ${describeErrors(result.errors)}`);
      if (result.requests + errorCount(result) > 0) results.push(result);
      if (interruption.signal.aborted) throw new Error("Interrupted");
    }
  } catch (error) {
    problems.push((error as Error).message);
  }
  if (flags.json) console.log(JSON.stringify(results, undefined, 2));
  else if (results.length > 0) console.log(`${describeLoad(results)}\n\n${formatTable(results.map(rowOf))}`);
  if (problems.length > 0) throw new Error(problems.join("\n"));
}

export function defineCommand(): Command {
  const command = new Command("bench").description("Measure any server that speaks ZooKeeper's protocol");
  withPlanOptions(command, 2)
    .addOption(
      new Option("-n, --count <requests>", "send this many of each workload, with no warm-up")
        .argParser(wholeNumberBetween(1, 1e12))
        .conflicts(["duration", "warmup"]),
    )
    .option("--parent <path>", "an existing node, under which each run makes and removes its own", "/");
  return withConnectionOptions(command).action(runBench);
}
