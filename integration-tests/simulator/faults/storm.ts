import type { Client } from "../clients/client.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import { FAULTS, type FaultName } from "./catalogue.js";
import { type Fault, type Mend, NOTHING_TO_MEND } from "./fault.js";

/** Ambushes cause the events that they wait for, so their number needs a bound. */
const MAX_AMBUSHES_PER_INTERVAL = 3;
/** Seldom possible, and slow to play out, so a plan that has them tries them more often. */
const INTRICATE_FAULTS: readonly FaultName[] = ["membership change", "wipe"];
/** After these the operator may have to clear up. Most runs have none, and must come right by themselves. */
const RECKLESS_FAULTS: readonly FaultName[] = [
  "careless edit",
  "old folders",
  "force recovery",
  "abandoned recovery",
  "repeated recovery",
  "rival recovery",
];

/** Strikes with the plan's faults, at random times and at delicate moments. */
export class Storm {
  readonly #cluster: Cluster;
  readonly #clients: readonly Client[];
  readonly #faults: readonly FaultName[];
  readonly #mends = new Set<Mend>();
  #ambushesLeft = MAX_AMBUSHES_PER_INTERVAL;
  #isOver = false;

  constructor(cluster: Cluster, clients: readonly Client[]) {
    const { faults } = cluster.plan;
    this.#cluster = cluster;
    this.#clients = clients;
    const allowed = faults.filter((name) => cluster.plan.isReckless || !RECKLESS_FAULTS.includes(name));
    this.#faults = ["kill", ...allowed, ...allowed.filter((name) => INTRICATE_FAULTS.includes(name))];
  }

  /** Resolves once every fault has been mended. */
  async blow(): Promise<void> {
    const { theme, stormMs } = this.#cluster.plan;
    if (theme === "failover") this.#takeLeaderAway();
    else if (theme === "lock") this.#cutOffLockHolder();
    else {
      this.#lieInWait();
      this.#strikeSoon();
    }
    await this.#cluster.world.runFor(stormMs);
    this.#calm();
    const cluster = this.#cluster;
    if (cluster.procedures > 0) await cluster.world.runWhile(() => cluster.procedures > 0);
  }

  #calm(): void {
    this.#cluster.world.trace?.("storm", "is over");
    this.#isOver = true;
    this.#cluster.world.onReached = undefined;
    for (const mend of this.#mends) mend();
    this.#mends.clear();
  }

  #takeLeaderAway(): void {
    const { world, plan, leader } = this.#cluster;
    const name = world.random.pick(["kill", "power loss", "pause", "clean stop", "leadership transfer"] as const);
    world.clock.after(world.random.between(0, plan.stormMs / 2), () => this.#strike(name, leader!));
  }

  /** The server may then also fall silent, so that its client never hears the connection close. */
  #cutOffLockHolder(): void {
    const { world, plan } = this.#cluster;
    const { clock, random } = world;
    world.poll(plan.raft.heartbeatIntervalMs, () => {
      const server = this.#clients.find((client) => client.holdsLock)?.server;
      if (!server) return this.#isOver;
      this.#strike(random.pick(["isolation", "one-way partition"]), server, plan.stormMs);
      const silence = (): void => this.#strike("pause", server, plan.stormMs);
      if (random.chance(0.7)) clock.after(random.between(0.2, 0.7) * plan.sessionTimeoutMs, silence);
      return true;
    });
  }

  #lieInWait(): void {
    const { world, plan } = this.#cluster;
    const { clock, random } = world;
    world.onReached = (event, serverId) => {
      if (this.#ambushesLeft === 0 || !random.chance(plan.ambushChance)) return;
      this.#ambushesLeft--;
      clock.after(random.scaled(0.01, 4 * (plan.diskMs + plan.network.latencyMs)), () => {
        world.trace?.("storm", `ambush after "${event}"`);
        this.#strike(random.pick(this.#faults), this.#cluster.server(serverId));
      });
    };
  }

  #strikeSoon(): void {
    const cluster = this.#cluster;
    const { clock, random } = cluster.world;
    clock.after(cluster.plan.faultIntervalMs * random.between(0, 2), () => {
      if (this.#isOver) return;
      const leader = random.chance(0.5) ? cluster.leader : undefined;
      this.#strike(random.pick(this.#faults), leader ?? random.pick(cluster.entrances) ?? cluster.server(1));
      this.#ambushesLeft = MAX_AMBUSHES_PER_INTERVAL;
      this.#strikeSoon();
    });
  }

  #strike(name: FaultName, victim: Server, lastingMs?: number): void {
    if (this.#isOver) return;
    const cluster = this.#cluster;
    const { world, plan } = cluster;
    const { random } = world;
    const durationMs =
      lastingMs ?? (random.chance(0.3) ? random.scaled(1, 100) : random.between(0, plan.longestFaultMs));
    const fault: Fault = FAULTS[name];
    const mend = fault({ cluster, clients: this.#clients, random, victim, durationMs });
    if (mend === undefined) return;
    world.trace?.("storm", `${name} at ${victim.name}`);
    world.reach(name);
    if (mend === NOTHING_TO_MEND) return;
    const mendOnce = (): void => {
      world.trace?.("storm", `end of ${name} at ${victim.name}`);
      mend();
    };
    this.#mends.add(mendOnce);
    world.clock.after(durationMs, () => this.#mends.delete(mendOnce) && mendOnce());
  }
}
