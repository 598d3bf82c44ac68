import { Command, Option } from "commander";
import { loadConfig } from "../../config/load.js";
import { describeHistories } from "../../tools/archive/choose-history.js";
import { describePoint, parsePoint } from "../../tools/archive/point.js";
import { restoreFromArchive } from "../../tools/archive/restore.js";
import { restoreBackup } from "../../tools/backup/restore.js";
import { startProgress } from "../../tools/progress.js";
import { configSourceOf, withConfigOptions } from "../config-options.js";

interface Options {
  readonly input?: string;
  readonly fromArchive?: boolean;
  readonly until?: string;
  readonly history?: string;
}

export function defineCommand(): Command {
  const ofArchive = (flags: string, help: string): Option => new Option(flags, help).conflicts("input");
  const command = new Command("restore")
    .description(
      "Prepare a server's empty folders from a backup or the archive. Run it for each server of the new cluster, as its user",
    )
    .option("--input <file>", "a file from keeper backup; the same one for every server")
    .addOption(ofArchive("--from-archive", "use the config's keeper_server.archive"))
    .addOption(
      ofArchive("--until <time|zxid>", "the last moment to restore, such as 2026-03-01T12:00:00Z, 10m or 0x1f4"),
    )
    .addOption(ofArchive("--history <name>", "which cluster, if the archive holds several"));
  return withConfigOptions(command).action(async () => {
    const options = command.opts<Options>();
    if (options.input !== undefined) return fromBackup(command, options.input);
    if (!options.fromArchive)
      command.error("error: required option '--input <file>' or '--from-archive' not specified");
    return fromArchive(command, options);
  });
}

async function fromBackup(command: Command, input: string): Promise<void> {
  const { config } = loadConfig(configSourceOf(command));
  const progress = startProgress("Restoring");
  const restored = await restoreBackup(config, input, progress.update).finally(() => progress.finish());
  console.log(
    `Wrote ${restored.path} from the backup of ${new Date(restored.takenAtMs).toISOString()}. ` +
      `Znodes: ${restored.znodes}. Sessions closed: ${restored.closedSessions}.`,
  );
  console.log("Restore the same file for every other server, and then start them.");
}

async function fromArchive(command: Command, options: Options): Promise<void> {
  const until = options.until === undefined ? undefined : parsePoint(options.until);
  const { config } = loadConfig(configSourceOf(command));
  const progress = startProgress("Restoring");
  const restored = await restoreFromArchive(config, { until, history: options.history }, progress.update).finally(() =>
    progress.finish(),
  );
  const { zxid, takenAtMs, history, otherHistories } = restored;
  const time = describePoint({ timeMs: takenAtMs });
  console.log(
    `Wrote ${restored.path} with the state of ${time}, ${describePoint({ zxid })}. ` +
      `Znodes: ${restored.znodes}. Sessions closed: ${restored.closedSessions}.`,
  );
  if (otherHistories.length > 0) console.log(`The archive also holds:\n${describeHistories(otherHistories)}`);
  // "10m" or "the end" would mean another moment by the time that the next server is restored.
  const sameMoment = until !== undefined && "zxid" in until ? `0x${zxid.toString(16)}` : time;
  console.log("Restore every other server with these options, and then start them:");
  console.log(`  --from-archive --history ${history} --until ${sameMoment}`);
}
