import { Command, Option } from "commander";
import { loadConfig } from "../../config/load.js";
import { inspectBackup } from "../../tools/inspect/backup-file.js";
import { inspect } from "../../tools/inspect/inspect.js";
import { formatBackupReport, formatReport } from "../../tools/inspect/report.js";
import { configOfSetAside } from "../../tools/inspect/set-aside.js";
import { printableJson } from "../../tools/shell/text.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";
import { wholeNumberBetween } from "../number-options.js";
import { startProgress } from "../../tools/progress.js";

interface Options {
  readonly json?: boolean;
  readonly depth: number;
  readonly top: number;
  readonly setAside?: string;
  readonly input?: string;
}

export function defineCommand(): Command {
  const command = new Command("inspect")
    .description(
      "Check and describe a stopped server's files, or a backup, without changing them. Exits with 1 if any is damaged",
    )
    .addOption(new Option("--input <file>", "read this backup, which needs no config").conflicts("setAside"))
    .option("--depth <levels>", "how far below the root a listed subtree may start", wholeNumberBetween(1, 100), 3)
    .option("--top <count>", "how many subtrees to list", wholeNumberBetween(1, 10_000), 10)
    .option("--set-aside <name>", "read a history that the server has set aside, instead of its current one")
    .option("--json", "print one JSON object");
  return withConfigOptions(command).action(async () => {
    const { json, depth, top, setAside, input } = command.opts<Options>();
    const progress = startProgress("Inspecting");
    const inspectServer = async (): ReturnType<typeof inspect> => {
      const { config: own } = loadConfig(configSourceOf(command));
      const config = setAside === undefined ? own : await configOfSetAside(own, setAside);
      return inspect(config, { depth, top }, progress.update);
    };
    const report = await (
      input === undefined ? inspectServer() : inspectBackup(input, { depth, top }, progress.update)
    ).finally(() => progress.finish());
    const text = json ? printableJson(report) : "backup" in report ? formatBackupReport(report) : formatReport(report);
    // Wait until the report is written, because a failure below ends the process at once.
    await new Promise((resolve) => process.stdout.write(`${text}\n`, resolve));
    if (report.problems.length > 0) throw new Error(report.problems.join(". "));
  });
}
