import { launchKeeper } from "../integration-tests/support/keeper.js";
import { launchZooKeeper } from "../integration-tests/support/zookeeper.js";
import type { Target } from "../keeper/tools/target.js";
import type { Ensemble } from "../keeper/tools/cluster/ensemble.js";
import type { LocalServer } from "../keeper/tools/cluster/local-server.js";
import { TEST_SETTINGS } from "../keeper/tools/cluster/start-cluster.js";

export type Cluster = Ensemble<LocalServer>;

/** The launcher tunes Keeper for tests; a benchmark runs on the defaults. */
const DEFAULT_SETTINGS = Object.fromEntries(Object.keys(TEST_SETTINGS).map((name) => [name, undefined]));
const PATIENCE_MS = 100_000;

const LAUNCHERS = {
  Keeper: (size: number): Promise<Cluster> => launchKeeper({ size, settings: DEFAULT_SETTINGS }),
  ZooKeeper: (size: number): Promise<Cluster> => launchZooKeeper({ size, zooCfg: { tickTime: 500, syncLimit: 4 } }),
};
export type Contender = keyof typeof LAUNCHERS;

/** Fails at once, saying what to install, if ZooKeeper is wanted and missing. */
export async function contenders(keeperOnly = false): Promise<Contender[]> {
  if (keeperOnly) return ["Keeper"];
  const idle = await launchZooKeeper({ start: false }).catch((cause: Error) => {
    throw new Error(`${cause.message}\nOr measure Keeper alone, with --keeper-only`, { cause });
  });
  await idle.close();
  return ["Keeper", "ZooKeeper"];
}

export async function withCluster<Result>(
  contender: Contender,
  size: number,
  use: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const cluster = await LAUNCHERS[contender](size);
  try {
    return await use(cluster);
  } finally {
    await cluster.close();
  }
}

export function targetFor(servers: readonly LocalServer[]): Target {
  return {
    servers: servers.map(({ host, port }) => ({ host, port })),
    options: { sessionTimeoutMs: PATIENCE_MS, connectTimeoutMs: PATIENCE_MS },
  };
}
