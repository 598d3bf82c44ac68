import { homedir } from "node:os";
import { join } from "node:path";
import { Command, Option } from "commander";
import { CREATOR_ACL, OPEN_ACL } from "../../client/index.js";
import { runPipe, runTerminal } from "../../tools/shell/console.js";
import { openHistory } from "../../tools/shell/history.js";
import { Link } from "../../tools/shell/link.js";
import { createLog, LOG_LEVELS, type LogLevel } from "../../tools/shell/log.js";
import { Shell } from "../../tools/shell/shell.js";
import { describeCommands } from "../../tools/shell/table.js";
import { printableText } from "../../tools/shell/text.js";
import { type ConnectionFlags, targetOf, withConnectionOptions } from "../connection-options.js";

interface Flags extends ConnectionFlags {
  readonly query?: string;
  readonly configFile?: string;
  readonly json?: boolean;
  readonly historyFile?: string;
  readonly logLevel: LogLevel;
  readonly confirmation: boolean;
  readonly testsMode?: boolean;
}

/** The parsers are loaded only when there is a file, so that a script's every call does not pay for them. */
async function configuredFlags(flags: Flags): Promise<Partial<ConnectionFlags>> {
  if (flags.configFile === undefined) return {};
  const { flagsFromConfig } = await import("../client-config-file.js");
  return flagsFromConfig(flags.configFile, flags);
}

async function runShell(flags: Flags): Promise<void> {
  const { servers, options } = await targetOf({ ...(await configuredFlags(flags)), ...flags });
  const log = createLog(flags.logLevel, (text) => process.stderr.write(text));
  const link = new Link(servers, options, log);
  const acl = options.identity ? CREATOR_ACL : OPEN_ACL;
  const shell = new Shell({ link, acl, log, json: flags.json ?? false, output: process.stdout, usesFiles: true });

  // Ending the session on the way out removes its ephemeral nodes at once.
  const leave = (code: number): void => void link.close().then(() => process.exit(code));
  process.once("SIGINT", () => shell.interrupt() || leave(130)).once("SIGTERM", () => leave(143));
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") log("error", `Cannot write the output: ${error.message}`);
    leave(error.code === "EPIPE" ? 0 : 1);
  });
  try {
    if (flags.query !== undefined) return await shell.run(flags.query);
    if (flags.testsMode || !process.stdin.isTTY) return await runPipe(shell, flags.confirmation, !!flags.testsMode);
    // A server without a quorum gives no session, and that is when its four-letter commands are needed most.
    await link.client().catch(async (error: Error) => {
      await link.fourLetter("ruok").catch(() => Promise.reject(error));
      log("warning", `${error.message}. Only four-letter commands will work until it gives a session`);
    });
    const history = openHistory(flags.historyFile ?? join(homedir(), ".keeper-client-history"), log);
    await runTerminal(shell, link, history, flags.confirmation);
  } catch (cause) {
    throw new Error(printableText((cause as Error).message), { cause });
  } finally {
    await link.close();
  }
}

export function defineCommand(): Command {
  const command = new Command("client")
    .description("A shell for Keeper, ClickHouse Keeper and ZooKeeper")
    .option("-q, --query <commands>", "run these, separated by semicolons, and exit")
    .option("--json", "print each answer as one line of JSON");
  return withConnectionOptions(command)
    .option("-c, --config-file <file>", "take the servers from a ClickHouse or Keeper configuration")
    .option("--history-file <file>", "(default: ~/.keeper-client-history)")
    .addOption(new Option("--log-level <level>", "of remarks on stderr").choices(LOG_LEVELS).default("information"))
    .option("--no-confirmation", "do not ask before deleting a subtree; -q implies it")
    .option("--tests-mode", "read lines, go on after a failure, and end each answer with four BEL characters")
    .addHelpText("after", `\nCommands:\n${describeCommands()}`)
    .action(runShell);
}
