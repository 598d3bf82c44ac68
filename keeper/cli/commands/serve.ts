import { Command } from "commander";
import { VERSION } from "../../platform/version.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";
import type { ProcessFlags } from "../server-process.js";

export function defineCommand(): Command {
  return withConfigOptions(new Command("keeper"))
    .description("Runs a server of Keeper, a coordination service that speaks ZooKeeper's protocol.")
    .version(`keeper ${VERSION}`)
    .option("--force-recovery", "rebuild a cluster that has lost its quorum for good from this server's data")
    .option("-P, --pid-file <file>", "keep the process id in this file while running")
    .option("-L, --log-file <file>", "log to this file")
    .option("-E, --errorlog-file <file>", "log warnings and errors to this file")
    .action(async (_overrides: string[], flags: ProcessFlags, command: Command) => {
      const { runServerProcess } = await import("../server-process.js");
      await runServerProcess(configSourceOf(command), flags);
    });
}
