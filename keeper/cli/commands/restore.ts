import { Command } from "commander";
import { restoreBackup } from "../../tools/backup/restore.js";
import { loadConfig } from "../../config/load.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";
import { startProgress } from "../../tools/progress.js";

export function defineCommand(): Command {
  const command = new Command("restore")
    .description(
      "Prepare a server's empty folders from a backup. Run it for each server of the new cluster, as its user",
    )
    .requiredOption("--input <file>", "a file from keeper backup; the same one for every server");
  return withConfigOptions(command).action(async () => {
    const { input } = command.opts<{ input: string }>();
    const { config } = loadConfig(configSourceOf(command));
    const progress = startProgress("Restoring");
    const restored = await restoreBackup(config, input, progress.update).finally(() => progress.finish());
    console.log(
      `Wrote ${restored.path} from the backup of ${new Date(restored.takenAtMs).toISOString()}. ` +
        `Znodes: ${restored.znodes}. Sessions closed: ${restored.closedSessions}.`,
    );
    console.log("Restore the same file for every other server, and then start them.");
  });
}
