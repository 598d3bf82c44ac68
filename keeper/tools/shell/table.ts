import { aclCommands } from "./acl-commands.js";
import type { Command } from "./command.js";
import { exportCommands } from "./export-commands.js";
import { nodeCommands } from "./node-commands.js";
import { quotaCommands } from "./quota-commands.js";
import { serverCommands } from "./server-commands.js";
import { subtreeCommands } from "./subtree-commands.js";
import { surveyCommands } from "./survey-commands.js";

/** Those of Keeper, ClickHouse Keeper and ZooKeeper. A list, so that a mistyped command is not sent to the server. */
export const FOUR_LETTER_WORDS: readonly string[] = (
  "apiv clrs clst conf cons crst csnp dirs dump envi ftfl gtmk hash isro lgif lgrq mntr pfev " +
  "rclc rcvr rqld ruok rver srst srvr stat wchc wchp wchs ydld"
).split(" ");

export const EXIT_WORDS: readonly string[] = ["exit", "quit", "q"];

const SUMMARY_COLUMN = 36;

const help: Command = {
  usage: "",
  summary: "List the commands",
  run: () =>
    Promise.resolve({
      text: describeCommands(),
      json: Array.from(COMMANDS, ([name, { usage, summary }]) => ({ name, usage, summary })),
    }),
};

export const COMMANDS: ReadonlyMap<string, Command> = new Map(
  Object.entries({
    ...nodeCommands,
    ...aclCommands,
    ...surveyCommands,
    ...subtreeCommands,
    ...exportCommands,
    ...quotaCommands,
    ...serverCommands,
    help,
  }),
);

export function describeCommands(): string {
  const lines = Array.from(COMMANDS, ([name, { usage, summary }]) => {
    const call = `  ${name} ${usage}`;
    return (
      (call.length < SUMMARY_COLUMN ? call.padEnd(SUMMARY_COLUMN) : `${call}\n${" ".repeat(SUMMARY_COLUMN)}`) + summary
    );
  });
  return lines.join("\n");
}
