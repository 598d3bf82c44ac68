import { Command } from "commander";
import { findMainFile } from "../../config/document/document.js";
import { interpret } from "../../config/load.js";
import { printMerged } from "../../config/print.js";
import { openSettings } from "../../config/open.js";
import { findTlsFaults } from "../../platform/tls/trial.js";
import { checkHost } from "../../tools/host-check.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";

async function check(_overrides: string[], flags: { hostChecks: boolean }, command: Command): Promise<void> {
  const source = configSourceOf(command);
  const reader = openSettings(findMainFile(source), source);
  const { config, warnings } = interpret(reader);
  console.log(printMerged(reader));
  for (const warning of warnings) console.error(`warning: ${warning}`);
  const faults = await findTlsFaults(config);
  if (faults.length > 0) throw new Error(faults.join("\n"));
  if (!flags.hostChecks) return;
  await checkHost(config).catch((cause: Error) => {
    throw new Error(`${cause.message} (--no-host-checks checks a file for another machine or user)`, { cause });
  });
}

export function defineCommand(): Command {
  return withConfigOptions(new Command("check-config"))
    .description("Check a configuration as a start would, and print the merged result without secrets")
    .option("--no-host-checks", "do not try this machine's addresses and folders")
    .action(check);
}
