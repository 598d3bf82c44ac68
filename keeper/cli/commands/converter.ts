import { Command, Option } from "commander";
import { loadConfig } from "../../config/load.js";
import { convert, type Conversion } from "../../tools/converter/convert.js";
import type { Reporter } from "../../tools/converter/history.js";
import { translateZooCfg } from "../../tools/converter/zoo-cfg.js";
import { formatZxid } from "../../protocol/zxid.js";
import { startProgress } from "../../tools/progress.js";
import { wholeNumberBetween } from "../number-options.js";

/** Progress is reported for every record. Formatting each report would slow the conversion down. */
const REPORTS_PER_UPDATE = 64;
const DEFAULT_RULES = { superDigest: undefined, checkNodeAclOnRemove: false, clearsAcls: false };

interface Options {
  zookeeperLogsDir?: string;
  zookeeperSnapshotsDir?: string;
  clickhouseLogsDir?: string;
  clickhouseSnapshotsDir?: string;
  outputDir?: string;
  zooCfg?: string;
  snapshotOnly?: boolean;
  ignoreDigest?: boolean;
  check?: boolean;
  toZookeeper?: boolean;
  config?: string;
  maxBuffer?: number;
}

function fromClickHouse(flags: string, description: string): Option {
  const others = [
    "zooCfg",
    "zookeeperLogsDir",
    "zookeeperSnapshotsDir",
    "snapshotOnly",
    "toZookeeper",
    "maxBuffer",
    "check",
  ];
  return new Option(flags, description).conflicts(others);
}

export function defineCommand(): Command {
  return new Command("converter")
    .description(
      "Turn the data of a stopped ZooKeeper or ClickHouse Keeper into a snapshot that a new cluster starts from",
    )
    .option("--zookeeper-logs-dir <folder>", "ZooKeeper's dataLogDir (else its dataDir), or the version-2 in it")
    .option("--zookeeper-snapshots-dir <folder>", "ZooKeeper's dataDir, or the version-2 in it")
    .addOption(fromClickHouse("--clickhouse-logs-dir <folder>", "ClickHouse Keeper's log_storage_path"))
    .addOption(fromClickHouse("--clickhouse-snapshots-dir <folder>", "ClickHouse Keeper's snapshot_storage_path"))
    .option("--output-dir <folder>", "where to write the snapshot")
    .option("--zoo-cfg <file>", "print the matching Keeper configuration; also works alone")
    .option("--snapshot-only", "read no logs, and so lose whatever was written after the snapshot")
    .option("--ignore-digest", "convert data that does not match the digest in its files")
    .addOption(
      new Option("--check", "with --zoo-cfg: change nothing, and report what a takeover would meet").conflicts([
        "toZookeeper",
        "outputDir",
        "zookeeperLogsDir",
        "zookeeperSnapshotsDir",
        "snapshotOnly",
      ]),
    )
    .addOption(
      new Option(
        "--to-zookeeper",
        "the way back: write a stopped Keeper server's data as a version-2 folder",
      ).conflicts(["zooCfg", "zookeeperLogsDir", "zookeeperSnapshotsDir", "snapshotOnly", "ignoreDigest"]),
    )
    .option("-C, --config <file>", "the configuration of that Keeper, or of the ClickHouse Keeper that is converted")
    .option("--max-buffer <bytes>", "with --to-zookeeper: ZooKeeper's jute.maxbuffer", wholeNumberBetween(1, 2 ** 31))
    .action(run);
}

async function run({ toZookeeper, config, maxBuffer, ...options }: Options): Promise<void> {
  if (toZookeeper) {
    const { runToZooKeeper } = await import("./converter-to-zookeeper.js");
    return runToZooKeeper(required(config, "--config"), required(options.outputDir, "--output-dir"), maxBuffer);
  }
  if (options.clickhouseLogsDir ?? options.clickhouseSnapshotsDir) return fromClickHouseKeeper(options, config);
  if (maxBuffer !== undefined) throw new Error("--max-buffer needs --to-zookeeper");
  if (config !== undefined) throw new Error("--config needs --to-zookeeper or ClickHouse Keeper's folders");
  if (!options.check) return fromZooKeeper(options);
  const { checkTakeover } = await import("./converter-check.js");
  const file = required(options.zooCfg, "--zoo-cfg");
  console.log(await withProgress((reporter) => checkTakeover(file, options.ignoreDigest === true, reporter)));
}

async function fromClickHouseKeeper(options: Options, file: string | undefined): Promise<void> {
  const { convertClickHouse } = await import("../../tools/converter/clickhouse/convert.js");
  const source = {
    logsFolder: required(options.clickhouseLogsDir, "--clickhouse-logs-dir"),
    snapshotsFolder: required(options.clickhouseSnapshotsDir, "--clickhouse-snapshots-dir"),
    rules: file === undefined ? DEFAULT_RULES : loadConfig({ file, overrides: [], env: process.env }).config,
    ignoreDigest: options.ignoreDigest,
  };
  const outputFolder = required(options.outputDir, "--output-dir");
  console.log(await withProgress((reporter) => convertClickHouse(source, outputFolder, reporter)));
}

async function fromZooKeeper({ zooCfg, ...options }: Options): Promise<void> {
  const translation = zooCfg === undefined ? undefined : translateZooCfg(zooCfg);
  // Standard output then holds the configuration alone, ready to be sent to a file.
  const report = translation === undefined ? console.log : console.error;
  if (translation === undefined || Object.keys(options).length > 0)
    report(describe(await convertWithProgress(options)));
  if (translation === undefined) return;
  process.stdout.write(translation.xml);
  for (const note of translation.notes) console.error(`note: ${note}`);
}

async function convertWithProgress(options: Options): Promise<Conversion> {
  const { snapshotOnly, ignoreDigest } = options;
  const snapshotsFolder = required(options.zookeeperSnapshotsDir, "--zookeeper-snapshots-dir");
  const logsFolder = snapshotOnly ? snapshotsFolder : required(options.zookeeperLogsDir, "--zookeeper-logs-dir");
  const outputFolder = required(options.outputDir, "--output-dir");
  return withProgress((reporter) =>
    convert({ snapshotsFolder, logsFolder, outputFolder, snapshotOnly, ignoreDigest }, reporter),
  );
}

async function withProgress<Result>(work: (reporter: Reporter) => Promise<Result>): Promise<Result> {
  const progress = startProgress("Converting");
  let reports = 0;
  const reporter = {
    progress(text: () => string): void {
      if (reports++ % REPORTS_PER_UPDATE === 0) progress.update(text());
    },
    warn(message: string): void {
      progress.finish();
      console.error(`warning: ${message}`);
    },
  };
  try {
    return await work(reporter);
  } finally {
    progress.finish();
  }
}

function required(value: string | undefined, flag: string): string {
  if (value === undefined) throw new Error(`${flag} is missing`);
  return value;
}

function describe({ source, transactions, lastZxid, znodes, sessions, digest, file }: Conversion): string {
  return [
    `Read ${source ?? "no snapshot"} and ${transactions} later transactions, up to zxid ${formatZxid(lastZxid)}`,
    `Znodes: ${znodes}. Sessions: ${sessions}. ZooKeeper's digest: ${digest}.`,
    `Snapshot serialized to path: ${file}`,
  ].join("\n");
}
