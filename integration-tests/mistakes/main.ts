import { Argument, Command } from "commander";
import { MISTAKES } from "./catalogue.js";
import { type Catch, hunt } from "./hunt.js";
import type { Mistake } from "./mistake.js";

const CATCHERS = { checker: "checker", error: "the code's own check", test: "scripted test" };

const command = new Command("npm run mistakes --")
  .description("Plants each mistake in a bundle, and fails unless it is caught.")
  .addArgument(new Argument("[names...]", "the mistakes, or all").choices(MISTAKES.map(({ name }) => name)))
  .option("--trace", "print the search's shortest trace to each")
  .parse();
const { trace } = command.opts<{ trace?: boolean }>();

function report(label: string, found: Catch | undefined): void {
  console.log(`  ${label}${found ? `${CATCHERS[found.by]} "${found.rule}" (${found.where})` : "NOT CAUGHT"}`);
  if (trace && found?.trace) console.log(found.trace.map((line) => `      ${line}`).join("\n"));
}

async function isCaught(mistake: Mistake): Promise<boolean> {
  console.log(`${mistake.name}: ${mistake.what}`);
  if ("because" in mistake.catcher) console.log(`  ${mistake.catcher.because}.`);
  const found = await hunt(mistake, true);
  report("", found);
  // Where no assertion has fired, switching them off would give the same run.
  if (found?.by !== "error") return found !== undefined;
  const unaided = await hunt(mistake, false);
  report("with assertions off: ", unaided);
  return unaided?.by === "checker";
}

const chosen = MISTAKES.filter(({ name }) => command.args.length === 0 || command.args.includes(name));
const missed: string[] = [];
for (const mistake of chosen) if (!(await isCaught(mistake))) missed.push(mistake.name);
console.log(`${chosen.length - missed.length} of ${chosen.length} caught`);
if (missed.length > 0) console.log(`FAILED: ${missed.join(", ")}`);
process.exitCode = missed.length > 0 ? 1 : 0;
