import { rmSync } from "node:fs";
import { join } from "node:path";
import {
  type ConfigTree,
  localConfig,
  memberEntry,
  mergeTrees,
  writeConfigFile,
} from "../../keeper/tools/cluster/config-file.js";
import { Ensemble } from "../../keeper/tools/cluster/ensemble.js";
import { KEEPER_PROGRAM, KeeperProcess } from "../../keeper/tools/cluster/keeper-process.js";
import { TEST_SETTINGS } from "../../keeper/tools/cluster/start-cluster.js";
import { prepare } from "./prepare.js";
import { QUICK_START_ENV } from "./run.js";

/** Laid over the generated configuration. Elements merge, lists replace, and `undefined` removes. */
export interface Overrides {
  /** Inside `<coordination_settings>`. */
  readonly settings?: ConfigTree;
  /** Inside `<keeper_server>`. */
  readonly keeperServer?: ConfigTree;
  /** Inside the root element. */
  readonly root?: ConfigTree;
}

export interface KeeperOptions extends Overrides {
  /** The default is 1. */
  readonly size?: number;
  /** With false, the configuration files are written and nothing is launched. */
  readonly start?: boolean;
}

export class KeeperServer extends KeeperProcess {
  readonly logDir = join(this.dir, "log");
  readonly snapshotDir = join(this.dir, "snapshots");
  /** Added to this server's entry in every member list written from now on, such as `{ priority: 2 }`. */
  member: ConfigTree = {};
  /** Put before the command at the next launch, such as `["prlimit", "--fsize=1000000"]`. It must exec the server. */
  wrapper: string[] = [];
  /** The build that the next launch runs. */
  program = KEEPER_PROGRAM;
  #members: readonly KeeperServer[] = [this];
  #overrides: ConfigTree = {};

  constructor(
    id: number,
    dir: string,
    port: number,
    public raftPort: number,
  ) {
    super(id, dir, port);
  }

  override command(): string[] {
    return [...this.wrapper, ...super.command().with(1, this.program)];
  }

  override launch(...flags: string[]): void {
    this.env = { ...QUICK_START_ENV, ...this.env };
    super.launch(...flags);
  }

  /** Rewrites the configuration file. Overrides add up over calls, and the member list stays until one is given. */
  configure({ settings = {}, keeperServer, root = {}, members }: Overrides & { members?: KeeperServer[] } = {}): void {
    const layers = [root, { keeper_server: { coordination_settings: settings, ...keeperServer } }];
    this.#overrides = layers.reduce(mergeTrees, this.#overrides);
    this.#members = members ? [...members] : this.#members;
    const entries = this.#members.map((server) => ({ ...memberEntry(server), ...server.member }));
    const generated = localConfig(this, entries, { coordination_settings: TEST_SETTINGS });
    writeConfigFile(this.configFile, mergeTrees(generated, this.#overrides));
  }

  /** Launches the server and waits until it serves. */
  async start(...flags: string[]): Promise<void> {
    this.launch(...flags);
    await this.waitServing();
  }

  /** Deletes the data of a stopped server. */
  wipe(): void {
    if (this.running) throw new Error(`server ${this.id} is running`);
    for (const dir of [this.logDir, this.snapshotDir]) rmSync(dir, { recursive: true, force: true });
  }
}

export class KeeperCluster extends Ensemble<KeeperServer> {
  readonly #overrides: Overrides;

  constructor(overrides: Overrides) {
    super();
    this.#overrides = overrides;
  }

  /** A further server, not launched. Its file lists all servers so far; the other files stay as they are. */
  async add(id = Math.max(0, ...this.servers.map((server) => server.id)) + 1): Promise<KeeperServer> {
    const server = new KeeperServer(id, this.dirOf(id), await this.ports.take(), await this.ports.take());
    this.servers.push(server);
    server.configure({ ...this.#overrides, members: this.servers });
    return server;
  }

  /** Writes the member list into the files of the members, or of the given servers. */
  setMembers(members: KeeperServer[], inFilesOf = members): void {
    for (const server of inFilesOf) server.configure({ members });
  }

  /** Waits for a leader, and returns the other running servers. */
  async followers(): Promise<KeeperServer[]> {
    const leader = await this.leader();
    return this.running.filter((server) => server !== leader);
  }
}

/** The caller closes the cluster. Tests use `startKeeper`, which does that for them. */
export function launchKeeper({ size = 1, start = true, ...overrides }: KeeperOptions = {}): Promise<KeeperCluster> {
  return prepare(new KeeperCluster(overrides), async (cluster) => {
    for (let id = 1; id <= size; id++) await cluster.add(id);
    cluster.setMembers(cluster.servers);
    if (start) await cluster.start();
  });
}
