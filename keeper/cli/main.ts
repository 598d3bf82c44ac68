#!/usr/bin/env node
import { basename } from "node:path";
import type { Command } from "commander";
import { unknownCommand } from "./unknown-command.js";

interface Subcommand {
  readonly summary: string;
  load(): Promise<{ defineCommand(): Command }>;
}

/** Each is loaded only when asked for, so that the server does not pay for the tools in start-up time or memory. */
const SUBCOMMANDS: Readonly<Record<string, Subcommand>> = {
  "check-config": {
    summary: "check a config and print the merged result",
    load: () => import("./commands/check-config.js"),
  },
  client: { summary: "open a shell on a server", load: () => import("./commands/client.js") },
  status: { summary: "show how every member of a cluster is", load: () => import("./commands/status.js") },
  top: { summary: "show the busiest sessions and subtrees", load: () => import("./commands/top.js") },
  "close-session": { summary: "end a client's session", load: () => import("./commands/close-session.js") },
  cluster: { summary: "run three local servers", load: () => import("./commands/cluster.js") },
  bench: { summary: "measure a server's throughput and latency", load: () => import("./commands/bench.js") },
  backup: { summary: "write a running server's state to a file", load: () => import("./commands/backup.js") },
  restore: { summary: "prepare a new server's folders from a backup", load: () => import("./commands/restore.js") },
  history: { summary: "list who changed a subtree, and when", load: () => import("./commands/history.js") },
  rewind: { summary: "put a subtree back as it was", load: () => import("./commands/rewind.js") },
  inspect: { summary: "check a server's files or a backup", load: () => import("./commands/inspect.js") },
  converter: { summary: "turn ZooKeeper's data into a snapshot", load: () => import("./commands/converter.js") },
};

async function main(args: readonly string[]): Promise<void> {
  const [name = "", ...rest] = args;
  if (Object.hasOwn(SUBCOMMANDS, name)) {
    const { defineCommand } = await SUBCOMMANDS[name].load();
    await defineCommand().name(`keeper ${name}`).parseAsync(rest, { from: "user" });
    return;
  }
  if (name !== "" && !name.startsWith("-")) throw unknownCommand(name, Object.keys(SUBCOMMANDS));
  const { defineCommand } = await import("./commands/serve.js");
  const summaries = Object.entries(SUBCOMMANDS).map(([command, { summary }]) => `  ${command.padEnd(15)}${summary}`);
  await defineCommand()
    .addHelpText("after", `\nCommands, each with its own --help:\n${summaries.join("\n")}`)
    .parseAsync(args, { from: "user" });
}

/** As with ClickHouse's programs, a link named `clickhouse-keeper-client` stands for `keeper client`. */
function impliedCommand(): string[] {
  const name = /keeper-(\w+)$/.exec(basename(process.argv[1]))?.[1];
  return name !== undefined && Object.hasOwn(SUBCOMMANDS, name) ? [name] : [];
}

// Without a listener, this signal opens Node's debugger, through which any local user could run code as this one.
process.on("SIGUSR1", () => undefined);

try {
  await main([...impliedCommand(), ...process.argv.slice(2)]);
} catch (error) {
  process.stderr.write(`keeper: ${error instanceof Error ? error.message : String(error)}\n`, () => process.exit(1));
}
