import { Command, InvalidArgumentError, Option } from "commander";
import { VERSION } from "../../platform/version.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";
import type { ProcessFlags } from "../server-process.js";
import { surviveHarmlessSignals } from "../signals.js";

interface Flags extends ProcessFlags {
  readonly pidfile?: string;
  readonly daemon?: boolean;
  readonly umask?: number;
}

function octalMask(text: string): number {
  if (!/^0?[0-7]{1,3}$/.test(text)) throw new InvalidArgumentError("It must be an octal number such as 027.");
  return parseInt(text, 8);
}

async function serve(_overrides: string[], flags: Flags, command: Command): Promise<void> {
  surviveHarmlessSignals();
  if (flags.umask !== undefined) process.umask(flags.umask);
  const source = configSourceOf(command);
  if (flags.daemon) {
    const { isDaemon, startDaemon } = await import("../daemon.js");
    if (!isDaemon()) return startDaemon(source, flags.logFile);
  }
  const { runServerProcess } = await import("../server-process.js");
  await runServerProcess(source, { ...flags, pidFile: flags.pidFile ?? flags.pidfile });
}

export function defineCommand(): Command {
  return withConfigOptions(new Command("keeper"))
    .description("Runs a server of Keeper, a coordination service that speaks ZooKeeper's protocol.")
    .version(`keeper ${VERSION}`)
    .option("--force-recovery", "rebuild a cluster that has lost its quorum for good from this server's data")
    .option("--take-over", "start while ZooKeeper still runs here: convert ahead, and take its ports when it stops")
    .option("--ignore-digest", "take over data that does not match the digest in its files")
    .option("-P, --pid-file <file>", "keep the process id in this file while running")
    .addOption(new Option("--pidfile <file>", "the same as --pid-file").conflicts("pidFile"))
    .option("-L, --log-file <file>", "log to this file")
    .option("-E, --errorlog-file <file>", "log warnings and errors to this file")
    .option("--daemon", "run in the background, and return once the ports are open")
    .option("--umask <mask>", "the permissions to withhold from new files, in octal", octalMask)
    .action(serve);
}
