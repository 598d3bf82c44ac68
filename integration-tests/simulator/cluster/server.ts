import type { Replica } from "../../../keeper/server/replica.js";
import { WriteRule } from "../../../keeper/state/index.js";
import { sameRoles } from "../../../raft/core/membership.js";
import type { Logger } from "../../../raft/ports.js";
import { startRaft } from "../../../raft/start.js";
import type { Member, Raft, ServerId } from "../../../raft/types.js";
import type { History } from "../checks/history.js";
import { followAdvice } from "../operator/advice.js";
import { Endpoint } from "../world/network.js";
import { type MachineClock, Process } from "../world/process.js";
import { authenticationOf } from "../clients/logins.js";
import type { Cluster } from "./cluster.js";
import { startLastRelease } from "./last-release.js";
import { type DiskCondition, type Image, Storage } from "./storage.js";
import { KEEPER_RULES } from "../clients/ruled-write.js";
import { WatchedReplica } from "./watched-replica.js";

/** One life of the server's process. */
export interface Run {
  readonly process: Process;
  readonly endpoint: Endpoint;
  readonly replica: Replica;
  readonly startedAtMs: number;
  /** It was started with `--force-recovery`. */
  readonly isForced: boolean;
  /** Set once it has started. */
  raft: Raft | undefined;
  stopping: boolean;
  /** It has logged that it joins a force recovery only if it is emptied. */
  refusesRecovery?: boolean;
  /** The history in which it has logged that its force recovery is on hold until the next `rcvr`. */
  heldHistory?: History;
  /** The client connections, which the operating system closes when the process ends. */
  readonly sockets: Set<{ destroy(): void }>;
}

const SETTLING_MS = 700;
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
  /** It counts for one start. */
  forceRecovery = false;
  /** The release that is installed. It is changed only while no process runs. */
  runsLastRelease: boolean;
  /** Its folders have at some time been emptied, damaged or replaced. */
  hasLostData = false;
  /** It has got its own folders back, after running on empty ones. */
  wasRemounted = false;
  editedAtMs = -Infinity;
  /** Until when its disk was slow or failing. */
  diskTroubledUntilMs = -Infinity;
  /** Its files have been damaged, and no start has yet dealt with that. */
  harmed = false;
  readonly #cluster: Cluster;
  #configured: readonly Member[] = [];

  constructor(cluster: Cluster, id: ServerId) {
    const { plan, world } = cluster;
    this.#cluster = cluster;
    this.id = id;
    this.host = `${cluster.hostPrefix}${id}`;
    this.runsLastRelease = plan.startsOnLastRelease;
    this.clock = { rate: 1 + plan.clockDrift * world.random.between(-1, 1), wallOffsetMs: 0 };
    this.disk = { latencyMs: plan.diskMs, failure: undefined };
    this.storage = this.#newStorage();
  }

  get name(): string {
    return `${this.#cluster.hostPrefix}${this.id}`;
  }

  get configured(): readonly Member[] {
    return this.#configured;
  }

  /** It has been up, and nothing has held it back. */
  isSteadySince(sinceMs: number): boolean {
    const { run } = this;
    if (!run?.raft || run.stopping || run.process.hasPaused || this.runsLastRelease) return false;
    // It needs a while to start, and its peers to dial it again.
    return run.startedAtMs + SETTLING_MS < sinceMs && this.diskTroubledUntilMs + SETTLING_MS < sinceMs;
  }

  /** Edits the config file, which a running server soon reads. */
  configure(members: readonly Member[]): void {
    const isUpToDate = sameRoles(this.#configured, this.storage.hard?.followedMembers ?? []);
    this.#configured = members;
    this.editedAtMs = this.#cluster.world.nowMs;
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
    world.trace?.(this.name, this.runsLastRelease ? "starts the last release" : "starts");
    const process = new Process(world, this.clock, plan.longestTurnMs);
    const endpoint = new Endpoint(network, process, this.id, this.host);
    endpoint.onSend = (to, message) => referee.onSend(this, to, message);
    const logger = this.#logger();
    const onFatal = (error: unknown): void => {
      if (this.run === run) this.#onFatal(error);
    };
    const onDiverged = (): void => world.violate("equal states", `${this.name} believes that it has diverged`);
    const authentication = plan.loginShare > 0 ? authenticationOf(this.id) : undefined;
    const own = {
      ...plan.replica,
      zookeeperPasswords: this.id % 3 === 0,
      authentication,
      writeRules:
        (plan.quotaShare > 0 && this.id % 2 === 1 ? WriteRule.EnforceQuota : 0) |
        (plan.hasKeeperRules ? KEEPER_RULES[this.id % KEEPER_RULES.length] : 0) |
        (authentication?.hasSaslScheme ? WriteRule.SaslScheme : 0),
    };
    const settings = this.runsLastRelease ? { ...plan.replica, sliceWork: Infinity } : own;
    const options = { settings, runtime: process, logger, metrics: { onRequest: ignore } };
    const replica = new WatchedReplica({ ...options, onFatal, onDiverged }, this, referee, world);
    const run: Run = {
      process,
      endpoint,
      replica,
      startedAtMs: world.nowMs,
      isForced: this.forceRecovery,
      raft: undefined,
      stopping: false,
      sockets: new Set(),
    };
    this.run = run;
    const members = this.#configured;
    (this.runsLastRelease ? startLastRelease : startRaft)({
      id: this.id,
      members,
      settings: plan.raft,
      forceRecovery: run.isForced,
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
      this.harmed = this.forceRecovery = false;
      referee.onStarted(this);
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

  /** Empties both folders, and fills them from `image` if there is one. */
  wipe(image?: Image): void {
    this.kill(this.#cluster.world.random.chance(0.5));
    this.#cluster.world.trace?.(this.name, image ? `gets folders of s${image.serverId}` : "is wiped");
    this.storage = this.#newStorage();
    this.hasLostData = true;
    if (image) this.storage.fill(image);
    this.harmed = image !== undefined;
  }

  #onFatal(error: unknown): void {
    const { world, plan } = this.#cluster;
    const message = String(error);
    world.trace?.(this.name, `fails: ${message}`);
    if (/\b(ENOSPC|EIO)\b/.test(message)) world.reach("exit on a failed write");
    else if (!this.run?.raft && followAdvice(this.#cluster, this, message)) world.reach("start refused");
    else {
      const rule = message.includes("broke one of its own rules") ? "assertions hold" : "no unexplained exit";
      return world.violate(rule, `${this.name}: ${error instanceof Error ? error.stack : error}`);
    }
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
    const warn = (message: string): void => {
      log(message);
      if (this.run && message.startsWith("Not joining the force recovery")) this.run.refusesRecovery = true;
      if (this.run && message.includes("send rcvr again")) this.run.heldHistory = referee.historyOn(this);
    };
    return { debug: log, info: log, warn, error };
  }

  #newStorage(): Storage {
    const { world, referee } = this.#cluster;
    return new Storage(world, this.disk, {
      onWrite: (write, hard) => referee.onWrite(this, write, hard),
      onTrim: (index) => referee.onTrim(this, index),
      membershipAt: (index) => referee.historyOn(this)?.committedAt(index)?.membership,
    });
  }
}
