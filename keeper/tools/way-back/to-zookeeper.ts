/** From a stopped server's files to a `version-2` folder that ZooKeeper starts from. */
import { lstatSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Member } from "../../../raft/types.js";
import { AtomicFile, realFileSystem } from "../../../snapshot/index.js";
import type { KeeperConfig } from "../../config/types.js";
import { EPOCH } from "../converter/history.js";
import { readServer, type StoredServer } from "../inspect/inspect.js";
import { checkAgainstZooKeeper } from "./limits.js";
import { writeSnapshot } from "./snapshot-writer.js";

export interface WayBackOptions {
  readonly outputFolder: string;
  /** The `jute.maxbuffer` that ZooKeeper will run with. */
  readonly maxBuffer: number;
  onProgress(text: string): void;
}

export interface WayBack {
  readonly folder: string;
  readonly zxid: number;
  readonly znodes: number;
  readonly sessions: number;
  readonly notes: readonly string[];
}

export async function convertToZooKeeper(config: KeeperConfig, options: WayBackOptions): Promise<WayBack> {
  const folder = join(options.outputFolder, "version-2");
  if (lstatSync(folder, { throwIfNoEntry: false })) throw new Error(`${folder} exists already; move it away first`);
  const { state, report } = await readServer(config, options.onProgress);
  const unfit = whyUnfit(report, config);
  if (unfit !== undefined) throw new Error(`Server ${config.serverId} cannot be converted: ${unfit}`);
  options.onProgress("checking the nodes");
  const { refusals, notes } = checkAgainstZooKeeper(state, options.maxBuffer);
  if (refusals.length > 0) {
    const advice = "Start Keeper again, and change or remove them";
    throw new Error(`ZooKeeper cannot hold these nodes. ${advice}.\n${refusals.join("\n")}`);
  }

  const zxid = electionZxid(state.zxid, report.last.term);
  const { znodes, sessions } = state.counts();
  // ZooKeeper would start from a half-written folder as from an empty one, so the folder gets its name last.
  const draft = `${folder}.unfinished`;
  await rm(draft, { recursive: true, force: true });
  await realFileSystem.makeFolder(draft);
  try {
    await writeFile(join(draft, `snapshot.${zxid.toString(16)}`), (file) =>
      writeSnapshot(file, state, (count) => options.onProgress(`writing, ${count} of ${znodes} znodes`)),
    );
    for (const name of ["currentEpoch", "acceptedEpoch"]) {
      await writeFile(join(draft, name), (file) => file.append(Buffer.from(String(Math.floor(zxid / EPOCH)))));
    }
    await realFileSystem.rename(draft, folder);
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  await realFileSystem.syncFolder(options.outputFolder);
  return { folder, zxid, znodes, sessions, notes };
}

/**
 * Each host converts its own files, and ZooKeeper then elects the highest zxid of a majority. That must be the log that
 * Raft would elect, which holds every acknowledged write. The plain zxid would not do, since a deposed leader can be
 * ahead with writes that were never committed:
 *
 *   a: term 1, zxid 12     zxids 10 to 12 reached nobody else
 *   b: term 2, zxid 10     its zxid 10 was acknowledged
 *
 * So the term goes into ZooKeeper's epoch, the upper half of the zxid. It counts double, in case such a tail has itself
 * run over into the next epoch.
 */
export function electionZxid(zxid: number, lastTerm: number): number {
  const shifted = zxid + 2 * lastTerm * EPOCH;
  if (!Number.isSafeInteger(shifted)) throw new Error(`The term ${lastTerm} is too high for ZooKeeper's epoch`);
  return shifted;
}

/** In ZooKeeper's election, each folder counts as holding all that its server ever acknowledged. */
function whyUnfit(report: StoredServer["report"], { serverId, members }: KeeperConfig): string | undefined {
  if (report.running) return "it is running. Stop every server first";
  const advice = "Copy the result of the server with the highest zxid instead";
  if (report.problems.length > 0) return `${report.problems.join(". ")}. ${advice}`;
  if (report.otherOwner !== undefined) return `its folders are another server's. ${advice}`;
  if (report.recovering) return "a force recovery is under way. Let that finish first";
  // A server that was emptied holds no list of members at first, and then perhaps one from before it joined.
  const votesIn = (list: readonly Member[]): boolean => list.some(({ id, voter }) => id === serverId && voter);
  const isBehind = report.rebuilding || (votesIn(members) && !votesIn(report.members));
  return isBehind ? `it is new or has lost its data, and has not caught up. ${advice}` : undefined;
}

async function writeFile(path: string, fill: (file: AtomicFile) => Promise<void>): Promise<void> {
  const file = new AtomicFile(realFileSystem, path, `${path}.tmp`);
  try {
    await fill(file);
    await file.commit();
  } catch (error) {
    await file.abort();
    throw error;
  }
}
