import { Command } from "commander";
import { loadConfig } from "../../config/load.js";
import { inspect } from "../../tools/inspect/inspect.js";
import { formatReport } from "../../tools/inspect/report.js";
import { configOfSetAside } from "../../tools/inspect/set-aside.js";
import { printableJson } from "../../tools/shell/text.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";
import { wholeNumberBetween } from "../number-options.js";
import { startProgress } from "../../tools/progress.js";

export function defineCommand(): Command {
  const command = new Command("inspect")
    .description("Check and describe a stopped server's files without changing them. Exits with 1 if any is damaged")
    .option("--depth <levels>", "how far below the root a listed subtree may start", wholeNumberBetween(1, 100), 3)
    .option("--top <count>", "how many subtrees to list", wholeNumberBetween(1, 10_000), 10)
    .option("--set-aside <name>", "read a history that the server has set aside, instead of its current one")
    .option("--json", "print one JSON object");
  return withConfigOptions(command).action(async () => {
    const { json, depth, top, setAside } = command.opts<{
      json?: boolean;
      depth: number;
      top: number;
      setAside?: string;
    }>();
    const { config: own } = loadConfig(configSourceOf(command));
    const config = setAside === undefined ? own : await configOfSetAside(own, setAside);
    const progress = startProgress("Inspecting");
    const report = await inspect(config, { depth, top }, progress.update).finally(() => progress.finish());
    // Wait until the report is written, because a failure below ends the process at once.
    await new Promise((resolve) =>
      process.stdout.write(`${json ? printableJson(report) : formatReport(report)}\n`, resolve),
    );
    if (report.problems.length > 0) throw new Error(report.problems.join(". "));
  });
}
