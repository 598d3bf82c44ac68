/** What `history` and `rewind` share on the command line. */
import { type Command, InvalidArgumentError } from "commander";
import { loadConfig } from "../config/load.js";
import type { KeeperConfig } from "../config/types.js";
import { parsePoint, type Point } from "../tools/archive/point.js";
import { isWithin } from "../tools/history/changes.js";
import type { Remarks } from "../tools/history/timeline.js";
import type { Progress } from "../tools/progress.js";
import { printableText } from "../tools/shell/text.js";
import { configSourceOf, withConfigOptions } from "./config-options.js";

export const POINT_HELP = "a time such as 2026-03-01T12:00:00Z, or 10m for ten minutes ago, or a zxid such as 0x1f4";

export function withSubtreeArguments(command: Command): Command {
  return withConfigOptions(command.argument("<path>", "the top of the subtree", subtreePath));
}

export function configOfSubtreeCommand(command: Command): KeeperConfig {
  return loadConfig({ ...configSourceOf(command), overrides: command.args.slice(1) }).config;
}

function subtreePath(text: string): string {
  if (!text.startsWith("/") || text.includes("//")) throw new InvalidArgumentError("Give a path such as /app/config.");
  if (isWithin(text, "/keeper")) throw new InvalidArgumentError("Each server has its own /keeper, outside the log.");
  return text.length > 1 ? text.replace(/\/$/, "") : text;
}

export function pointOption(text: string): Point {
  try {
    return parsePoint(text);
  } catch (error) {
    throw new InvalidArgumentError(`${(error as Error).message}.`);
  }
}

export function remarksTo(progress: Progress): Remarks {
  return {
    onProgress: progress.update,
    warn(text): void {
      progress.finish();
      console.error(printableText(text));
    },
  };
}

/** Waits until the reader has taken it. If the reader has gone, as `head` does, the process ends with this code. */
export function printer(exitCodeWithoutReader: number): (text: string) => Promise<void> {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") console.error(`keeper: Cannot write the output: ${error.message}`);
    process.exit(error.code === "EPIPE" ? exitCodeWithoutReader : 1);
  });
  return (text) => new Promise((resolve) => process.stdout.write(text, (error) => error ?? resolve()));
}
