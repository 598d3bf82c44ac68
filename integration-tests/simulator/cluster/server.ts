import type { Replica } from "../../../keeper/server/replica.js";
import { sameRoles } from "../../../raft/core/membership.js";
import type { Logger } from "../../../raft/ports.js";
import { startRaft } from "../../../raft/start.js";
import type { Member, Raft, ServerId } from "../../../raft/types.js";
import { Endpoint } from "../world/network.js";
import { type MachineClock, Process } from "../world/process.js";
import type { Cluster } from "./cluster.js";
import { type DiskCondition, Storage } from "./storage.js";
import { WatchedReplica } from "./watched-replica.js";

/** One life of the server's process. */
export interface Run {
  readonly process: Process;
  readonly endpoint: Endpoint;
  readonly replica: Replica;
  /** Set once it has started. */
  raft: Raft | undefined;
  stopping: boolean;
  /** The client connections, which the operating system closes when the process ends. */
  readonly sockets: Set<{ destroy(): void }>;
}

const ignore = (): void => undefined;

/** A machine with its disk, clock and config file, and the wiring that `keeper/server/server.ts` does in production. */
export class Server {
  readonly id: ServerId;
  readonly clock: MachineClock;
  readonly disk: DiskCondition;
  host: string;
  storage: Storage;
  run: Run | undefined;
  /** Whether a supervisor starts the process again when it ends. */
  inService = false;
  forceRecovery = false;
  /** Its files have been damaged, and no start has yet dealt with that. */
  harmed = false;
  readonly #cluster: Cluster;
  #configured: readonly Member[] = [];

  constructor(cluster: Cluster, id: ServerId) {
    const { plan, world } = cluster;
    this.#cluster = cluster;
    this.id = id;
    this.host = `s${id}`;
    this.clock = { rate: 1 + plan.clockDrift * world.random.between(-1, 1), wallOffsetMs: 0 };
    this.disk = { latencyMs: plan.diskMs, failure: undefined };
    this.storage = this.#newStorage();
  }

  get name(): string {
    return `s${this.id}`;
  }

  /** Edits the config file, which a running server soon reads. */
  configure(members: readonly Member[]): void {
    const isUpToDate = sameRoles(this.#configured, this.storage.hard?.followedMembers ?? []);
    this.#configured = members;
    // An earlier edit that is still waiting would undo this one if the server came to lead before it read the file.
    if (!isUpToDate) return this.reloadConfig();
    this.run?.process.after(this.#cluster.world.random.scaled(1, 200), () => this.reloadConfig());
  }

  reloadConfig(): void {
    this.run?.raft?.setConfiguredMembers(this.#configured);
  }

  start(): void {
    if (this.run || !this.inService) return;
    const { world, plan, network, referee } = this.#cluster;
    world.trace?.(this.name, "starts");
    const process = new Process(world, this.clock, plan.longestTurnMs);
    const endpoint = new Endpoint(network, process, this.id, this.host);
    const logger = this.#logger();
    const onFatal = (error: unknown): void => {
      if (this.run === run) this.#onFatal(error);
    };
    const onDiverged = (): void => world.violate("equal states", `${this.name} believes that it has diverged`);
    const options = { settings: plan.replica, runtime: process, logger, metrics: { onRequest: ignore } };
    const replica = new WatchedReplica({ ...options, onFatal, onDiverged }, this, referee, world);
    const run: Run = { process, endpoint, replica, raft: undefined, stopping: false, sockets: new Set() };
    this.run = run;
    const members = this.#configured;
    startRaft({
      id: this.id,
      members,
      settings: plan.raft,
      forceRecovery: this.forceRecovery,
      application: replica,
      runtime: process,
      logger,
      metrics: {
        onSync: ignore,
        onCommit: ignore,
        onElection: ignore,
        onSnapshot: () => world.reach("snapshot taken", this.id),
      },
      transport: endpoint,
      ...this.storage.mount(process),
    }).then((raft) => {
      if (this.run !== run) return;
      run.raft = raft;
      this.harmed = false;
      replica.start(raft);
      if (members !== this.#configured) this.reloadConfig();
    }, onFatal);
  }

  /** SIGKILL, or with `powerLost` a crash of the whole machine. */
  kill(powerLost = false): void {
    const { run } = this;
    if (!run) return;
    this.#cluster.world.trace?.(this.name, powerLost ? "loses power" : "exits");
    this.storage.interrupt(powerLost);
    this.run = undefined;
    run.process.alive = false;
    run.endpoint.vanish(powerLost);
    if (!powerLost) for (const socket of run.sockets) socket.destroy();
  }

  /** SIGTERM. The supervisor starts it again after `downMs`. */
  async stop(downMs: number): Promise<void> {
    const { run } = this;
    if (!run?.raft || run.stopping) return;
    run.stopping = true;
    await run.raft.handOver();
    run.replica.stop();
    await run.raft.stop().catch((error: unknown) => this.run === run && this.#onFatal(error));
    if (this.run !== run) return;
    this.kill();
    this.startAfter(downMs);
  }

  startAfter(delayMs: number): void {
    this.#cluster.world.clock.after(delayMs, () => this.start());
  }

  wipe(): void {
    this.kill(this.#cluster.world.random.chance(0.5));
    this.storage = this.#newStorage();
  }

  #onFatal(error: unknown): void {
    const { world, plan } = this.#cluster;
    if (!/\b(ENOSPC|EIO)\b/.test(String(error))) {
      return world.violate("no unexplained exit", `${this.name}: ${error instanceof Error ? error.stack : error}`);
    }
    world.reach("exit on a failed write");
    this.kill();
    this.startAfter(plan.raft.electionTimeoutMinMs * world.random.scaled(0.1, 2));
  }

  #logger(): Logger {
    const { world, referee } = this.#cluster;
    const log = (message: string): void => world.trace?.(this.name, `log: ${message}`);
    const error = (message: string): void => {
      log(message);
      referee.onErrorLogged(this, message);
    };
    return { debug: log, info: log, warn: log, error };
  }

  #newStorage(): Storage {
    const { world, referee } = this.#cluster;
    return new Storage(world, this.disk, {
      onWrite: (write, hard) => referee.onWrite(this, write, hard),
      onTrim: (index) => referee.onTrim(this, index),
    });
  }
}
