import { Command } from "commander";
import { findMainFile } from "../../config/document/document.js";
import { interpret } from "../../config/load.js";
import { printMerged } from "../../config/print.js";
import { SettingsReader } from "../../config/reader.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";

export function defineCommand(): Command {
  const command = new Command("check-config").description(
    "Check a configuration as a start would, and print the merged result without secrets",
  );
  return withConfigOptions(command).action(() => {
    const source = configSourceOf(command);
    const reader = new SettingsReader(findMainFile(source), source);
    const { warnings } = interpret(reader);
    console.log(printMerged(reader));
    for (const warning of warnings) console.error(`warning: ${warning}`);
  });
}
