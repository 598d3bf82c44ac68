import { Command } from "commander";
import type { ClusterStatus } from "../../server/admin/cluster/shapes.js";
import { printableJson } from "../../tools/shell/text.js";
import { askCluster } from "../../tools/status/ask.js";
import { formatStatus } from "../../tools/status/format.js";
import { type ServerFlags, serversOf, withServerOptions } from "../connection-options.js";

/** Status 1 is that of every failure of `keeper`, here that no server gave an answer. */
const EXIT_DEGRADED = 2;
const EXIT_NO_QUORUM = 3;

async function showStatus(flags: ServerFlags & { readonly json?: boolean }): Promise<void> {
  const status = await askCluster<ClusterStatus>(await serversOf(flags), "clst");
  process.stdout.write(`${flags.json ? printableJson(status) : formatStatus(status)}\n`);
  if (!status.healthy) process.exitCode = status.hasQuorum ? EXIT_DEGRADED : EXIT_NO_QUORUM;
}

export function defineCommand(): Command {
  const command = new Command("status")
    .description("Show how every member of a cluster is, by asking any one of them")
    .option("--json", "print one line of JSON");
  return withServerOptions(command)
    .addHelpText("after", "\nExit status: 0 healthy, 1 no answer, 2 degraded, 3 no quorum.")
    .action(showStatus);
}
