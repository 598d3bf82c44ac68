import { accessSync, constants, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { Command, Option } from "commander";
import { withPlanOptions } from "../keeper/cli/bench-options.js";
import { errorCount, formatTable, type Row } from "../keeper/tools/bench/report.js";
import type { BenchPlan } from "../keeper/tools/bench/run.js";
import { workloadsNamed } from "../keeper/tools/bench/workloads.js";
import { numberBetween, wholeNumberBetween } from "../keeper/cli/number-options.js";
import { drawChart } from "./chart.js";
import { compare, describeSetup, formatComparison } from "./compare.js";
import { contenders, withCluster } from "./contenders.js";
import { measureFailover } from "./failover.js";
import { LIMITS } from "./limits.js";
import { measureTakeover, type TakeoverPlan } from "./takeover.js";

/** The JVM needs this long to compile its hot paths. Keeper gets the same. */
const WARMUP_SECONDS = 10;

interface Flags {
  readonly json?: boolean;
  readonly keeperOnly?: boolean;
}

const asJson = (value: unknown): string => JSON.stringify(value, undefined, 2);

async function runComparison(names: string[], flags: Flags & BenchPlan & { servers: number; svg?: string }) {
  if (flags.svg) accessSync(dirname(flags.svg), constants.W_OK);
  const workloads = workloadsNamed(names);
  const entries = await compare(await contenders(flags.keeperOnly), flags.servers, workloads, flags);
  const setup = describeSetup(flags.servers, entries);
  console.log(flags.json ? asJson(entries) : `${setup}\n\n${formatComparison(entries)}`);
  if (entries.some((entry) => errorCount(entry) > 0)) throw new Error("Some requests failed");
  if (flags.svg) writeFileSync(flags.svg, drawChart(entries, setup));
}

async function runFailover(flags: Flags & { rounds: number }) {
  const rows = await measureFailover(await contenders(flags.keeperOnly), flags.rounds);
  console.log(flags.json ? asJson(rows) : formatTable(rows));
}

async function runTakeover(flags: Flags & TakeoverPlan) {
  const rows = await measureTakeover(flags);
  console.log(flags.json ? asJson(rows) : formatTable(rows));
}

async function runLimits(names: string[], flags: Flags & { scale: number }) {
  const known = Object.keys(LIMITS);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`There is no case "${unknown}". Choose from ${known.join(", ")}`);
  if (process.platform !== "linux") throw new Error("These measurements read /proc, so they need Linux");
  const results: Record<string, Row[]> = {};
  for (const name of names.length > 0 ? names : known) {
    const { summary, servers, run } = LIMITS[name];
    results[name] = await withCluster("Keeper", servers, (cluster) =>
      run(cluster, (full) => Math.ceil(full * flags.scale)),
    );
    const heading = `${name}: ${summary} (servers: ${servers}, scale: ${flags.scale})`;
    if (!flags.json) console.log(`${heading}\n${formatTable(results[name])}\n`);
  }
  if (flags.json) console.log(asJson(results));
}

const program = new Command("npm run bench --")
  .description("Keeper and a locally installed ZooKeeper side by side, on servers started for the purpose")
  .enablePositionalOptions();
withPlanOptions(program, WARMUP_SECONDS)
  .option("--servers <n>", "in each cluster", wholeNumberBetween(1, 9), 3)
  .option("--svg <file>", "also draw the throughput as a chart")
  .option("--keeper-only", "leave ZooKeeper out")
  .action(runComparison);
program
  .command("failover")
  .description("the gap in a client's writes after SIGKILL, SIGSTOP and SIGTERM of the leader")
  .option("--rounds <n>", "for each signal", wholeNumberBetween(1, 1000), 5)
  .option("--keeper-only", "leave ZooKeeper out")
  .option("--json", "print the results as JSON")
  .action(runFailover);
program
  .command("takeover")
  .description(
    "the gap in a client's writes when Keeper takes over from ZooKeeper, and when ZooKeeper loses its leader",
  )
  .option("--znodes <n>", "of 100 bytes each", wholeNumberBetween(1, 50_000_000), 1_000_000)
  .option("--rounds <n>", "of ZooKeeper's own failover", wholeNumberBetween(0, 1000), 3)
  .option("--apart <seconds>", "between the ends of the two ZooKeeper servers", numberBetween(0, 3600), 1)
  .addOption(new Option("--release <release>", "of ZooKeeper").choices(["3.8", "3.9"]).default("3.8"))
  .option("--json", "print the results as JSON")
  .action(runTakeover);
program
  .command("limits")
  .description("Keeper at large sizes")
  .argument("[cases...]", "see below (default: all)")
  .option("--scale <factor>", "multiplies every size and duration", numberBetween(0.0001, 100), 1)
  .option("--json", "print the results as JSON")
  .addHelpText(
    "after",
    ["\nCases:", ...Object.entries(LIMITS).map(([name, { summary }]) => `  ${name.padEnd(10)}${summary}`)].join("\n"),
  )
  .action(runLimits);

try {
  await program.parseAsync();
} catch (error) {
  console.error((error as Error).message);
  process.exit(1);
}
