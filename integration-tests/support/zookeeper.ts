import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ensemble } from "../../keeper/tools/cluster/ensemble.js";
import { LocalServer } from "../../keeper/tools/cluster/local-server.js";
import { prepare } from "./prepare.js";

/** Debian's packages by default; ZOOKEEPER_CLASSPATH names another installation. */
export const ZOOKEEPER_CLASSPATH =
  process.env.ZOOKEEPER_CLASSPATH ?? "/usr/share/java/zookeeper.jar:/usr/share/java/slf4j-simple.jar";

export interface ZooKeeperOptions {
  /** The default is 1. */
  readonly size?: number;
  /** Laid over the generated zoo.cfg. */
  readonly zooCfg?: Readonly<Record<string, string | number | boolean>>;
  readonly jvmFlags?: readonly string[];
  /** With false, the configuration files are written and nothing is launched. */
  readonly start?: boolean;
}

class ZooKeeperServer extends LocalServer {
  readonly configFile = join(this.dir, "zoo.cfg");
  /** Holds `version-2`, with both snapshots and transaction logs. */
  readonly dataDir = join(this.dir, "data");
  /** Used from the next launch on. */
  jvmFlags: readonly string[] = [];

  command(): string[] {
    return [
      "java",
      "-Dzookeeper.extendedTypesEnabled=true",
      "-Dznode.container.checkIntervalMs=500",
      "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
      ...this.jvmFlags,
      ...["-cp", ZOOKEEPER_CLASSPATH, "org.apache.zookeeper.server.quorum.QuorumPeerMain", this.configFile],
    ];
  }

  /** Launches the server, on its old data if it has any, and waits until it serves. */
  async start(): Promise<void> {
    this.launch();
    await this.waitServing();
  }
}

export type ZooKeeperCluster = Ensemble<ZooKeeperServer>;

function writeFiles(server: ZooKeeperServer, overrides: ZooKeeperOptions["zooCfg"]): void {
  const settings = {
    tickTime: 500,
    initLimit: 40,
    syncLimit: 4,
    dataDir: server.dataDir,
    clientPortAddress: server.host,
    clientPort: server.port,
    maxClientCnxns: 0,
    minSessionTimeout: 1_000,
    maxSessionTimeout: 100_000,
    "admin.enableServer": false,
    "4lw.commands.whitelist": "*",
    ...overrides,
  };
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  writeFileSync(server.configFile, lines.join(""));
  mkdirSync(server.dataDir);
  writeFileSync(join(server.dataDir, "myid"), String(server.id));
}

/** Apache ZooKeeper itself. The caller closes the cluster. Tests use `startZooKeeper`, which does that for them. */
export async function launchZooKeeper(options: ZooKeeperOptions = {}): Promise<ZooKeeperCluster> {
  const { size = 1, zooCfg, jvmFlags = [], start = true } = options;
  const missing = ZOOKEEPER_CLASSPATH.split(":").find((entry) => !existsSync(entry.replace(/\*$/, "")));
  if (missing) {
    throw new Error(`${missing} is missing: install Debian's zookeeper and libslf4j-java, or set ZOOKEEPER_CLASSPATH`);
  }
  return prepare(new Ensemble<ZooKeeperServer>(), async (cluster) => {
    const { ports, servers } = cluster;
    const members: Record<string, string> = {};
    for (let id = 1; id <= size; id++) {
      const server = new ZooKeeperServer(id, cluster.dirOf(id), await ports.take());
      server.jvmFlags = jvmFlags;
      servers.push(server);
      if (size > 1) members[`server.${id}`] = `${server.host}:${await ports.take()}:${await ports.take()}`;
    }
    for (const server of servers) writeFiles(server, { ...members, ...zooCfg });
    if (start) await cluster.start();
  });
}
