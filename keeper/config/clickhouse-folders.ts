/** Where a server keeps its data when its configuration was ClickHouse Keeper's, and that server's files are still there. */
import { existsSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Element } from "./document/element.js";

/**
 * ClickHouse Keeper would take Keeper's snapshots for damaged ones of its own, and delete them. It does not look into
 * subfolders.
 */
const OWN_FOLDER = "keeper-data";
const THEIRS = /^(changelog|snapshot)_\d.*\.bin(\.\w+)?$/;
const OURS = /^(raft-log|snapshot_\d+\.snap)$/;
const DISK_SETTING = /^(latest_|old_)?(log|snapshot)_storage_disk/;

export interface ClickHouseFolders {
  readonly logsFolder: string;
  readonly snapshotsFolder: string;
  /** A disk that holds more of its files, or may. */
  readonly otherDisk: string | undefined;
}

export interface Folders {
  readonly logStoragePath: string;
  readonly snapshotStoragePath: string;
  readonly clickhouseFolders: ClickHouseFolders | undefined;
}

/** A folder that cannot be read is reported by whatever uses it. */
function holds(folder: string, pattern: RegExp): boolean {
  try {
    return readdirSync(folder).some((name) => pattern.test(name));
  } catch {
    return false;
  }
}

/** `embeddedBase` is the top-level `path`, if that is all that names the folders. */
export function placeFolders(root: Element, log: string, snapshots: string, embeddedBase: string | undefined): Folders {
  const plain = { logStoragePath: log, snapshotStoragePath: snapshots, clickhouseFolders: undefined };
  const pairs = [[log, snapshots]];
  // Inside a ClickHouse server the defaults lie one level deeper.
  if (embeddedBase !== undefined)
    pairs.push(["logs", "snapshots"].map((name) => join(embeddedBase, "coordination", name)));
  const used = pairs.find((pair) => pair.some((folder) => existsSync(join(folder, OWN_FOLDER))));
  // Keeper's own data is never left behind. If files of ClickHouse Keeper lie beside it, the start is refused.
  if (used === undefined && pairs[0].some((folder) => holds(folder, OURS))) return plain;
  const found = used ?? pairs.find((pair) => pair.some((folder) => holds(folder, THEIRS)));
  const [logsFolder, snapshotsFolder] = found ?? pairs[0];
  const otherDisk = findOtherDisk(root, [logsFolder, snapshotsFolder], found !== undefined);
  if (found === undefined && otherDisk === undefined) return plain;
  return {
    logStoragePath: join(logsFolder, OWN_FOLDER),
    snapshotStoragePath: join(snapshotsFolder, OWN_FOLDER),
    clickhouseFolders: { logsFolder, snapshotsFolder, otherDisk },
  };
}

/** Keeper cannot look into a remote disk, which therefore counts only if ClickHouse Keeper is known to have run here. */
function findOtherDisk(root: Element, folders: readonly string[], hasRun: boolean): string | undefined {
  const child = (parent: Element | undefined, name: string): Element | undefined =>
    parent?.children.find((element) => element.name === name);
  const settings = child(root, "keeper_server")?.children.filter(({ name }) => DISK_SETTING.test(name)) ?? [];
  return settings
    .map(({ text }) => text.trim())
    .find((name) => {
      const path = child(child(child(child(root, "storage_configuration"), "disks"), name), "path")?.text.trim();
      return path === undefined ? hasRun : !folders.includes(resolve(path)) && holds(path, THEIRS);
    });
}
