import { Option, type Command } from "commander";
import type { ConfigSource } from "../config/types.js";

/** Adds the ways to name a configuration that all commands share. */
export function withConfigOptions(command: Command): Command {
  return command
    .option("-C, --config <file>", "XML or YAML file (default: keeper_config.xml if present, else a single server)")
    .addOption(new Option("--config-file <file>", "the same as --config").conflicts("config"))
    .argument("[overrides...]", "after --, settings such as --keeper_server.tcp_port=9181");
}

export function configSourceOf(command: Command): ConfigSource {
  const { config, configFile } = command.opts<{ config?: string; configFile?: string }>();
  return { file: config ?? configFile, overrides: command.args, env: process.env };
}
