/** Goes through a takeover as far as that can be done without changing anything. ZooKeeper may be running. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { readTextFile } from "../../config/document/text.js";
import { loadConfig } from "../../config/load.js";
import type { ConfigSource, KeeperConfig } from "../../config/types.js";
import { translateZooCfg } from "../../config/zookeeper/document.js";
import { findTlsFaults } from "../../platform/tls/trial.js";
import { LIMITS_NAME, QUOTA_ROOT } from "../../protocol/quota.js";
import type { State } from "../../state/contract.js";
import { OFFLINE_SETTINGS } from "../backup/seed.js";
import { Findings } from "../findings.js";
import { checkHost } from "../host-check.js";
import type { Reporter } from "./history.js";
import { LiveCopy } from "./live/live-copy.js";
import { KNOWN_SCHEMES } from "./tree-import.js";
import { listFiles } from "./zookeeper/files.js";

/** What a server under load takes besides its tree. docs/performance.md has the measurements. */
const SERVER_BYTES = 200 * 2 ** 20;
const HIGH_SEQUENCE = 2 ** 30;
const UNSEEN_FLAGS = "Does Keeper see all of ZooKeeper's JVM flags?";

export interface Rehearsal {
  /** What stops a takeover, or breaks something that works today. */
  readonly obstacles: string[];
  readonly differences: string[];
  data?: { zxid: number; znodes: number; sessions: number; treeBytes: number; neededBytes: number };
}

type Folders = NonNullable<KeeperConfig["zookeeperFolders"]>;

export async function rehearse(
  file: string,
  env: ConfigSource["env"],
  ignoreDigest: boolean,
  reporter: Reporter,
): Promise<Rehearsal> {
  const report: Rehearsal = { obstacles: [], differences: [] };
  const noteObstacle = (error: unknown): undefined => void report.obstacles.push((error as Error).message);
  const { config, folders } = readSettings(file, env, report);
  if (config) {
    report.obstacles.push(...(await findTlsFaults(config)));
    await checkHost(config).catch(noteObstacle);
  }
  const state = folders && (await readData(folders, ignoreDigest, reporter).catch(noteObstacle));
  if (!state) return report;

  checkNodes(state, config, report);
  const { heldBytes, reservedBytes } = state.memory();
  const treeBytes = heldBytes + reservedBytes;
  // A follower holds its old tree while it loads a leader's snapshot.
  const neededBytes = SERVER_BYTES + 2 * treeBytes;
  if (config && neededBytes > config.softMemoryLimitBytes) {
    report.obstacles.push(`The memory limit of ${Math.floor(config.softMemoryLimitBytes / 2 ** 20)} MiB is too low`);
  }
  report.data = { zxid: state.zxid, ...state.counts(), treeBytes, neededBytes };
  return report;
}

/** A start ends at the first fault. This goes on where it can, so that one run shows more than one. */
function readSettings(
  file: string,
  env: ConfigSource["env"],
  { obstacles, differences }: Rehearsal,
): { config?: KeeperConfig; folders?: Folders } {
  try {
    const { config, warnings } = loadConfig({ file, overrides: [], env });
    differences.push(...warnings);
    if (config.enableReconfiguration) differences.push("A reconfig goes into Keeper's log, and rewrites no file");
    if (!config.zookeeperFolders) obstacles.push(`${file} is not a zoo.cfg`);
    return { config, folders: config.zookeeperFolders };
  } catch (error) {
    obstacles.push((error as Error).message);
  }
  try {
    const zoo = translateZooCfg(resolve(file), readTextFile(file), env, { lenient: true });
    differences.push(...zoo.warnings);
    const [data, log] = ["data_dir", "data_log_dir"].map((name) => zoo.get(`keeper_server.zookeeper.${name}`)!);
    return { folders: { data, log } };
  } catch {
    return {};
  }
}

async function readData({ data, log }: Folders, ignoreDigest: boolean, reporter: Reporter): Promise<State> {
  const [snapshots, logs] = [join(data, "version-2"), join(log, "version-2")];
  if (!existsSync(snapshots) || listFiles(snapshots, "snapshot").length + listFiles(logs, "log").length === 0) {
    throw new Error(`${snapshots} holds no data of ZooKeeper. Rehearse on a host that has some`);
  }
  const copy = await LiveCopy.load({ snapshots, logs, ignoreDigest, reporter }, false);
  return copy.state.finish(copy.zxid, OFFLINE_SETTINGS);
}

function checkNodes(state: State, config: KeeperConfig | undefined, report: Rehearsal): void {
  const [obstacles, differences] = [new Findings(), new Findings()];
  for (const { path, data, acl, lifetime, childrenCreated } of state.nodes()) {
    for (const scheme of new Set(acl.map((entry) => entry.scheme))) {
      if (!KNOWN_SCHEMES.has(scheme)) {
        obstacles.add(`ACLs with the scheme ${JSON.stringify(scheme)}, which admits nobody here`, path);
      } else if (scheme === "sasl" && config && !config.authentication.sasl) {
        obstacles.add(`${UNSEEN_FLAGS} No SASL login is set up, but ACLs name SASL users`, path);
      }
    }
    if (config && (data?.length ?? 0) > config.maxRequestBytes) {
      obstacles.add(`${UNSEEN_FLAGS} Values are larger than jute.maxbuffer`, path);
    }
    if (lifetime.kind === "ttl" && config?.featureFlags.create_ttl === false) {
      obstacles.add(`${UNSEEN_FLAGS} extendedTypesEnabled is off, but there are TTL nodes`, path);
    }
    if (lifetime.kind === "ttl" || lifetime.kind === "container") {
      differences.add("Containers and TTL nodes, which Keeper removes within a second of being due", path);
    }
    if (childrenCreated >= HIGH_SEQUENCE) {
      differences.add("High sequence counters, which Keeper lets rise past 2147483647", path);
    }
    if (path.startsWith(`${QUOTA_ROOT}/`) && path.endsWith(`/${LIMITS_NAME}`)) {
      differences.add("Quotas, which with enforceQuota no multi can overshoot here", path);
    }
  }
  report.obstacles.push(...obstacles.lines());
  report.differences.push(...differences.lines());
}
