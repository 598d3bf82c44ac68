import { type History, isTakeoverSeed } from "../../../raft/core/history.js";
import type { Logger } from "../../../raft/ports.js";
import { startRaft } from "../../../raft/start.js";
import { Takeover } from "../../../raft/takeover/takeover.js";
import { type Application, EntryKind, type Member, type Raft, type ServerId } from "../../../raft/types.js";
import { Storage, type StorageObserver } from "../cluster/storage.js";
import type { Plan } from "../plan.js";
import { Endpoint, type Network } from "../world/network.js";
import { Process } from "../world/process.js";
import type { World } from "../world/world.js";
import type { OldServer } from "./old-ensemble.js";
import { type Chosen, type FilesHost, OldFiles } from "./old-files.js";

const ignore = (): void => undefined;

export interface Site {
  readonly world: World;
  readonly plan: Plan;
  readonly network: Network;
  readonly members: readonly Member[];
  onFenced(host: Host): void;
  onChosen(host: Host, chosen: Chosen): void;
  onApplied(host: Host): void;
  onStored(history: History): void;
}

interface Run {
  readonly process: Process;
  readonly endpoint: Endpoint;
  raft?: Raft;
}

/** A machine on which Keeper replaces ZooKeeper. Its state is a list of writes: zxids, and then Keeper's, below 0. */
export class Host implements FilesHost {
  readonly id: ServerId;
  readonly old: OldServer;
  readonly storage: Storage;
  chosen: Chosen | undefined;
  run: Run | undefined;
  writes: number[] = [];
  /** False if ZooKeeper's folders are empty, or Keeper has a snapshot of its own and needs them no longer. */
  hasOldFiles = true;
  hasWaited = false;
  readonly #site: Site;

  constructor(site: Site, id: ServerId, old: OldServer) {
    this.#site = site;
    this.id = id;
    this.old = old;
    const observer: StorageObserver = {
      onWrite: (_write, { history }) => site.onStored(history),
      onTrim: ignore,
      membershipAt: () => undefined,
    };
    this.storage = new Storage(site.world, { latencyMs: site.plan.diskMs, failure: undefined }, observer);
  }

  get name(): string {
    return `s${this.id}`;
  }

  get isInTakenOverCluster(): boolean {
    return this.run?.raft?.status().serving === true && isTakeoverSeed(this.storage.hard?.history.seed ?? 0);
  }

  diskDelay(): Promise<void> {
    const { world, plan } = this.#site;
    return new Promise((resolve) => this.run?.process.after(plan.diskMs * world.random.scaled(0.3, 20), resolve));
  }

  onFenced(): void {
    this.old.isFenced = true;
    this.#site.onFenced(this);
  }

  onChosen(chosen: Chosen): void {
    this.chosen = chosen;
    this.#site.onChosen(this, chosen);
  }

  /** Keeper gets the ports only from a ZooKeeper that has ended. */
  start(): void {
    const { world, plan, network } = this.#site;
    if (this.run) return;
    world.trace?.(this.name, `starts Keeper, on epoch ${this.old.epoch} and ${this.old.log.length} writes`);
    this.old.isRunning = false;
    this.hasWaited = true;
    this.writes = [];
    const process = new Process(world, { rate: 1, wallOffsetMs: 0 }, plan.longestTurnMs);
    const run = (this.run = { process, endpoint: new Endpoint(network, process, this.id, this.name) });
    this.#serve(run).catch((error: unknown) => this.run === run && world.fail(error));
  }

  kill(powerLost: boolean): void {
    const { run } = this;
    if (!run) return;
    this.#site.world.trace?.(this.name, powerLost ? "loses power" : "exits");
    this.storage.interrupt(powerLost);
    this.run = undefined;
    run.process.alive = false;
    run.endpoint.vanish(powerLost);
  }

  async #serve(run: Run): Promise<void> {
    const { world, plan, members } = this.#site;
    const stores = this.storage.mount(run.process);
    const common = { id: this.id, members, runtime: run.process, logger: this.#logger(), transport: run.endpoint };
    const source = new OldFiles(world, this);
    const isDue = this.hasOldFiles && (await stores.snapshots.list()).length === 0;
    const takeover = isDue ? new Takeover({ ...common, source }) : undefined;
    const outcome = await takeover?.run();
    const install = outcome?.choice && ((): void => void (this.writes = [...source.writes]));
    const raft = await startRaft({
      ...common,
      ...stores,
      transport: outcome?.transport ?? run.endpoint,
      seed: outcome && { id: outcome.seedId, install },
      settings: plan.raft,
      forceRecovery: false,
      application: this.#application(),
      metrics: { onSync: ignore, onCommit: ignore, onElection: ignore, onSnapshot: ignore },
    });
    run.raft = raft;
    const settle = (): void => {
      if (this.isInTakenOverCluster && raft.status().snapshotIndex > 0) {
        takeover?.retire();
        this.old.isFenced = true;
        this.hasOldFiles = false;
        return;
      }
      if (this.isInTakenOverCluster) raft.requestSnapshot();
      run.process.after(world.random.scaled(20, 2000), settle);
    };
    settle();
  }

  #application(): Application {
    const { world } = this.#site;
    return {
      apply: ({ kind, payload }): boolean => {
        if (kind !== EntryKind.Proposals) return true;
        for (let at = 0; at < payload.length; at += 4) this.writes.push(payload.readInt32BE(at));
        this.#site.onApplied(this);
        return true;
      },
      capture: () => {
        const chunks = [Buffer.from(JSON.stringify(this.writes))];
        return { next: () => chunks.shift(), release: ignore };
      },
      restore: () => {
        let writes: number[] = [];
        return {
          push: (chunk) => void (writes = JSON.parse(chunk.toString()) as number[]),
          finish: (): void => {
            if (this.run?.raft) world.reach("takeover: state sent as a snapshot");
            this.writes = writes;
          },
        };
      },
      reset: () => void (this.writes = []),
      answerNote: (_from, note) => note,
      onStatusChange: ignore,
      onLeaderReachable: ignore,
      onFatal: (error) => world.fail(error),
    };
  }

  #logger(): Logger {
    const { world } = this.#site;
    const log = (message: string): void => world.trace?.(this.name, `log: ${message}`);
    const error = (message: string): void => world.violate("no unexplained error", `${this.name}: ${message}`);
    return { debug: log, info: log, warn: log, error };
  }
}
