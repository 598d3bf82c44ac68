import type { Command } from "commander";
import { numberBetween, wholeNumberBetween } from "./number-options.js";
import { WORKLOADS } from "../tools/bench/workloads.js";

const DAY_SECONDS = 86_400;

/** The arguments and flags that make a `BenchPlan`. */
export function withPlanOptions(command: Command, warmupSeconds: number): Command {
  const workloads = Object.entries(WORKLOADS).map(([name, { summary }]) => `  ${name.padEnd(12)}${summary}`);
  return command
    .argument("[workloads...]", "see below (default: all but list and large)")
    .option("-c, --connections <n>", "spread over the servers", wholeNumberBetween(1, 50_000), 30)
    .option("-d, --depth <n>", "requests in flight on each connection", wholeNumberBetween(1, 10_000), 32)
    .option("--rate <n>", "send this many requests a second, at random moments", numberBetween(0.001, 10_000_000))
    .option("-t, --duration <seconds>", "of each workload", numberBetween(0.01, 30 * DAY_SECONDS), 10)
    .option("--warmup <seconds>", "of unmeasured load before each", numberBetween(0, DAY_SECONDS), warmupSeconds)
    .option("--value-bytes <n>", "the size of a node's data", wholeNumberBetween(0, 1_000_000), 100)
    .option("--json", "print the results as JSON")
    .addHelpText("after", `\nWorkloads:\n${workloads.join("\n")}`);
}
