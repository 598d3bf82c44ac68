import { Command } from "commander";
import { takeBackup } from "../../tools/backup/backup.js";
import { STANDARD_OUTPUT } from "../../tools/backup/output.js";
import { loadConfig } from "../../config/load.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";
import { wholeNumberBetween } from "../number-options.js";
import { startProgress } from "../../tools/progress.js";

export function defineCommand(): Command {
  const command = new Command("backup")
    .description("Write all that the cluster has acknowledged to one file. Run it beside a running server, as its user")
    .requiredOption(
      "--output <file>",
      "the backup to write, or - for standard output; a file is replaced only by a whole one",
    )
    .option("--timeout <seconds>", "how long the server may be silent", wholeNumberBetween(1, 86_400), 600);
  return withConfigOptions(command).action(async () => {
    const { output, timeout } = command.opts<{ output: string; timeout: number }>();
    const { config } = loadConfig(configSourceOf(command));
    const interruption = new AbortController();
    for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interruption.abort());
    const progress = startProgress("Backing up");
    const { index, bytes } = await takeBackup({
      snapshotFolder: config.snapshotStoragePath,
      output,
      timeoutMs: timeout * 1000,
      signal: interruption.signal,
      onProgress: (written) => progress.update(`${written.toLocaleString("en")} bytes`),
    }).finally(() => progress.finish());
    const contents = `the state at log index ${index}, in ${bytes.toLocaleString("en")} bytes.`;
    if (output === STANDARD_OUTPUT) console.error(`Wrote ${contents}`);
    else console.log(`Wrote ${output}: ${contents}`);
  });
}
