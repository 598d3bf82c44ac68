import { Option, type Command } from "commander";
import type { ConfigSource } from "../config/types.js";

/** Adds the ways to name a configuration that all commands share. */
export function withConfigOptions(command: Command): Command {
  const fallback = "$KEEPER_CONFIG, else keeper_config.xml if present, else a single server";
  return command
    .option("-C, --config <file>", `XML or YAML file (default: ${fallback})`)
    .addOption(new Option("--config-file <file>", "the same as --config").conflicts("config"))
    .argument("[overrides...]", "after --, settings such as --keeper_server.tcp_port=9181")
    .showHelpAfterError(
      "Settings go after a lone --, as in: -- --keeper_server.tcp_port=9181. --help lists the flags.",
    );
}

export function configSourceOf(command: Command): ConfigSource {
  const { config, configFile } = command.opts<{ config?: string; configFile?: string }>();
  const file = config ?? configFile ?? (process.env.KEEPER_CONFIG || undefined);
  return { file, overrides: command.args, env: process.env };
}
