import { setTimeout as delay } from "node:timers/promises";
import { Command, Option } from "commander";
import { RANKINGS } from "../../server/admin/cluster/messages.js";
import type { Top, TopQuery } from "../../server/admin/cluster/shapes.js";
import { MAX_LIMIT } from "../../server/admin/cluster/top.js";
import { MAX_DEPTH } from "../../server/admin/cluster/traffic-window.js";
import { printableJson } from "../../tools/shell/text.js";
import { askCluster } from "../../tools/status/ask.js";
import { formatTop } from "../../tools/status/format.js";
import { type ServerFlags, serversOf, withServerOptions } from "../connection-options.js";
import { numberBetween, wholeNumberBetween } from "../number-options.js";

const CLEAR_SCREEN = "\x1b[H\x1b[2J";

interface Flags extends ServerFlags, TopQuery {
  readonly json?: boolean;
  readonly count?: number;
  readonly interval: number;
}

async function showTop(flags: Flags): Promise<void> {
  const { by, limit, depth, json } = flags;
  const { stdout } = process;
  const target = await serversOf(flags);
  const isLive = stdout.isTTY && !json;
  const count = flags.count ?? (isLive ? Infinity : 1);
  // As when `head` has read enough.
  stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));
  for (let shown = 0; shown < count; shown++) {
    if (shown > 0) await delay(flags.interval * 1000);
    const top = await askCluster<Top>(target, "ctop", { by, limit, depth });
    const before = isLive && count > 1 ? CLEAR_SCREEN : shown > 0 && !json ? "\n" : "";
    stdout.write(`${before}${json ? printableJson(top) : formatTop(top)}\n`);
  }
}

export function defineCommand(): Command {
  const command = new Command("top")
    .description("Show the busiest sessions and subtrees of a whole cluster")
    .addOption(new Option("--by <measure>", "what to rank by (default: requests)").choices(RANKINGS))
    .option("--limit <rows>", "of each table (default: 10)", wholeNumberBetween(1, MAX_LIMIT))
    .option("--depth <names>", "the most names in a path (default: 3)", wholeNumberBetween(1, MAX_DEPTH))
    .option("-n, --count <readings>", "(default: until Ctrl-C on a terminal, else 1)", wholeNumberBetween(1, 1e9))
    .option("--interval <seconds>", "between readings", numberBetween(1, 10), 2)
    .option("--json", "print each reading as one line of JSON");
  return withServerOptions(command).action(showTop);
}
