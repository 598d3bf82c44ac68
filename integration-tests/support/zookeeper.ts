import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ensemble } from "../../keeper/tools/cluster/ensemble.js";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { LocalServer } from "../../keeper/tools/cluster/local-server.js";
import { prepare } from "./prepare.js";
import { QUICK_START_ENV } from "./run.js";

/** Debian's packages by default; ZOOKEEPER_CLASSPATH names another installation. */
export const ZOOKEEPER_CLASSPATH =
  process.env.ZOOKEEPER_CLASSPATH ?? "/usr/share/java/zookeeper.jar:/usr/share/java/slf4j-simple.jar";

export type ZooKeeperRelease = "3.8" | "3.9";
const JARS_OF_3_9 =
  /^(zookeeper|netty|metrics-core|snappy-java|slf4j-api|commons-io|commons-cli|curator|guava|failureaccess)-/;

/** For the server and the Java client. 3.9 comes from the folder that ZOOKEEPER_JARS names, and includes Curator. */
export function zookeeperClasspath(release: ZooKeeperRelease): string {
  if (release === "3.8") return ZOOKEEPER_CLASSPATH;
  const folder = process.env.ZOOKEEPER_JARS;
  if (!folder) throw new Error("Set ZOOKEEPER_JARS to a folder with the jars of ZooKeeper 3.9. See docs/testing.md");
  const names = readdirSync(folder).filter((name) => JARS_OF_3_9.test(name));
  return names.map((name) => join(folder, name)).join(":");
}

/** For a JVM that lives only for a test, and would otherwise spend most of its processor time on compiling. */
export const SHORT_LIVED_JVM = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"];

const TTL_NODES = "-Dzookeeper.extendedTypesEnabled=true";

export interface ZooKeeperOptions {
  /** The default is 3.8. */
  readonly release?: ZooKeeperRelease;
  /** Runs Keeper in ZooKeeper's place, from the same files and Java properties. */
  readonly runsKeeper?: boolean;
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
  classpath = ZOOKEEPER_CLASSPATH;

  /** Used from the next launch on. */
  runsKeeper = false;

  override launch(...flags: string[]): void {
    const JVMFLAGS = [TTL_NODES, ...this.jvmFlags].join(" ");
    if (this.runsKeeper) this.env = { ...QUICK_START_ENV, ...this.env, JVMFLAGS };
    super.launch(...flags);
  }

  command(): string[] {
    if (this.runsKeeper) return [process.execPath, KEEPER_PROGRAM, "--config", this.configFile];
    return [
      "java",
      TTL_NODES,
      "-Dznode.container.checkIntervalMs=500",
      "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
      ...this.jvmFlags,
      ...["-cp", this.classpath, "org.apache.zookeeper.server.quorum.QuorumPeerMain", this.configFile],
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
  const { release = "3.8", size = 1, zooCfg, jvmFlags = [], start = true } = options;
  // The jars of 3.9 include no backend for its log. That of 3.8 needs the API of its own version, which lies beside it.
  const backend = ZOOKEEPER_CLASSPATH.split(":").find((entry) => entry.includes("slf4j-simple"));
  const logging = release === "3.9" && backend ? [backend.replace("slf4j-simple", "slf4j-api"), backend] : [];
  const classpath = [...logging, zookeeperClasspath(release)].join(":");
  const missing = classpath.split(":").find((entry) => !existsSync(entry.replace(/\*$/, "")));
  if (missing) {
    throw new Error(`${missing} is missing: install Debian's zookeeper and libslf4j-java, or set ZOOKEEPER_CLASSPATH`);
  }
  return prepare(new Ensemble<ZooKeeperServer>(), async (cluster) => {
    const { ports, servers } = cluster;
    const members: Record<string, string> = {};
    for (let id = 1; id <= size; id++) {
      const server = new ZooKeeperServer(id, cluster.dirOf(id), await ports.take());
      server.jvmFlags = jvmFlags;
      server.classpath = classpath;
      server.runsKeeper = options.runsKeeper ?? false;
      servers.push(server);
      if (size > 1) members[`server.${id}`] = `${server.host}:${await ports.take()}:${await ports.take()}`;
    }
    for (const server of servers) writeFiles(server, { ...members, ...zooCfg });
    if (start) await cluster.start();
  });
}
