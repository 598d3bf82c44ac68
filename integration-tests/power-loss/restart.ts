// What a server makes of the files that a power loss has left.
import { basename } from "node:path";
import { loadConfig } from "../../keeper/config/load.js";
import { createLogging, type Logging } from "../../keeper/platform/logging/logging.js";
import { startServer } from "../../keeper/server/server.js";
import { inspect } from "../../keeper/tools/inspect/inspect.js";
import type { Report } from "../../keeper/tools/inspect/report.js";
import type { Random } from "../simulator/world/random.js";
import { filesOf } from "../support/disks.js";
import type { KeeperServer } from "../support/index.js";
import { type Image, writeImage } from "./image.js";
import { COUNTED, foldersOf, type Moment } from "./recording.js";

const sourceOf = (server: KeeperServer) => ({ file: server.configFile, overrides: ["--logger.level=none"], env: {} });

const inspectFiles = (server: KeeperServer): Promise<Report> =>
  inspect(loadConfig(sourceOf(server)).config, { depth: 1, top: 10 }, () => undefined);

const writesIn = ({ largestSubtrees }: Report): number =>
  (largestSubtrees.byZnodes.find(({ path }) => path === COUNTED)?.znodes ?? 1) - 1;

let logging: Logging | undefined;

/** The server's own start and stop, but in this process, which is many times cheaper than a new one. */
async function startAndStop(server: KeeperServer): Promise<void> {
  const source = sourceOf(server);
  const loaded = loadConfig(source);
  logging ??= createLogging(loaded.config.logger);
  let fatal: Error | undefined;
  const onFatal = (error: Error): void => void (fatal ??= error);
  await (await startServer({ source, loaded, logging, forceRecovery: false, onFatal })).stop();
  if (fatal) throw fatal;
}

/** Throws unless the server starts on `image` with no help and no repair, and has every acknowledged write. */
export async function checkStart(server: KeeperServer, image: Image, { acknowledged }: Moment): Promise<void> {
  writeImage(foldersOf(server), image);
  await startAndStop(server);
  const report = await inspectFiles(server);
  const faults = [...report.problems, ...filesOf(server, /\.damaged|set-aside/).map((path) => `${path} was set aside`)];
  if (writesIn(report) < acknowledged) faults.push(`it has ${writesIn(report)} of ${acknowledged} acknowledged writes`);
  if (faults.length > 0) throw new Error(faults.join("; "));
}

/**
 * Changes one synced bit of `image`, and throws if that costs an acknowledged write and goes unnoticed. Resolves to
 * whether it was noticed. It need not be, in a file that is no longer used.
 */
export async function checkDamage(
  server: KeeperServer,
  image: Image,
  moment: Moment,
  random: Random,
): Promise<boolean> {
  const syncedLength = (path: string): number =>
    Math.min(moment.disk.syncedLengthOf(path), image.get(path)?.length ?? 0);
  const paths = [...image.keys()].filter((path) => /raft-log\/|\.snap$/.test(path) && syncedLength(path) > 0);
  if (paths.length === 0) return false;
  const path = random.pick(paths);
  const bytes = Buffer.from(image.get(path)!);
  const at = random.integer(0, syncedLength(path) - 1);
  bytes[at] ^= 1 << random.integer(0, 7);
  writeImage(foldersOf(server), new Map(image).set(path, bytes));
  const report = await inspectFiles(server);
  if (report.problems.length > 0) return true;
  if (writesIn(report) >= moment.acknowledged) return false;
  throw new Error(`a change to byte ${at} of ${basename(path)} went unnoticed, and cost acknowledged writes`);
}
