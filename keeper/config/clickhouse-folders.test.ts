import { relative } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "./load.js";
import { ConfigFolder } from "./testing/files.js";

const LOG = "changelog_1_100000.bin";
const DISKS =
  "<storage_configuration><disks><local><path>DIR/disk/</path></local><s3/></disks></storage_configuration>";

function place(names, server = "") {
  const members =
    "<raft_configuration><server><id>1</id><hostname>localhost</hostname><port>9234</port></server></raft_configuration>";
  const folder = new ConfigFolder(Object.fromEntries(names.map((name) => [name, ""])));
  const xml = `<clickhouse><path>DIR</path>${DISKS}<keeper_server><server_id>1</server_id>${members}${server}</keeper_server></clickhouse>`;
  const { dir } = new ConfigFolder({ "config.xml": xml.replaceAll("DIR", folder.dir) });
  const { config } = loadConfig({ file: `${dir}/config.xml`, overrides: [], env: {} });
  const own = [config.logStoragePath, config.snapshotStoragePath].map((path) => relative(folder.dir, path));
  return [...own, config.clickhouseFolders?.otherDisk].filter(Boolean).join(" ");
}

test.each([
  ["nothing", [], "logs snapshots"],
  ["a changelog", [`logs/${LOG}`], "logs/keeper-data snapshots/keeper-data"],
  ["a snapshot", ["snapshots/snapshot_5.bin.zstd"], "logs/keeper-data snapshots/keeper-data"],
  ["only Keeper's subfolder", ["logs/keeper-data/OWNER"], "logs/keeper-data snapshots/keeper-data"],
  ["Keeper's own log beside them", [`logs/${LOG}`, "logs/raft-log/CURRENT"], "logs snapshots"],
  [
    "the files of a ClickHouse server",
    [`coordination/logs/${LOG}`],
    "coordination/logs/keeper-data coordination/snapshots/keeper-data",
  ],
])("with %s, Keeper's data goes to the right folders", (_, names, expected) => {
  expect(place(names)).toBe(expected);
});

test.each([
  ["local", [], "logs snapshots"],
  ["local", [`disk/${LOG}`], "logs/keeper-data snapshots/keeper-data local"],
  ["s3", [], "logs snapshots"],
  ["s3", [`logs/${LOG}`], "logs/keeper-data snapshots/keeper-data s3"],
])("the disk %s counts if it may hold files (%j)", (disk, names, expected) => {
  expect(place(names, `<latest_log_storage_disk>${disk}</latest_log_storage_disk>`)).toBe(expected);
});
