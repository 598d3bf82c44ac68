/** A ZooKeeper ensemble under load is replaced host by host, in a storm, with an operator who may give up. */
import { type History, Stake } from "../../../raft/core/history.js";
import { majorityOf } from "../../../raft/core/membership.js";
import { EntryKind, type Member } from "../../../raft/types.js";
import { drawPlan, type Plan } from "../plan.js";
import { FAIR_WEATHER, Network } from "../world/network.js";
import type { World } from "../world/world.js";
import { Host, type Site } from "./host.js";
import { OldEnsemble, OldServer } from "./old-ensemble.js";
import type { Chosen } from "./old-files.js";

const CALM_LIMIT_MS = 90_000;
const NOTHING_LOST = "no write of the old ensemble lost";

export async function playTakeover(world: World): Promise<void> {
  const rollout = new Rollout(world);
  await rollout.storm();
  await rollout.calm();
}

class Rollout implements Site {
  readonly world: World;
  readonly plan: Plan;
  readonly network: Network;
  readonly members: readonly Member[];
  readonly #ensemble: OldEnsemble;
  readonly #hosts: readonly Host[];
  readonly #choices: Chosen[] = [];
  /** The branch of each founding that has reached a disk. */
  readonly #foundings = new Set<number>();
  /** The longest run of writes that any Keeper has applied. */
  #applied: readonly number[] = [];
  #proposals = 0;
  #isCalm = false;
  #mends: (() => void)[] = [];

  constructor(world: World) {
    const { random } = world;
    const voters = random.pick([1, 2, 3, 3, 3, 3, 4, 5, 5]);
    const count = voters + (voters > 1 && random.chance(0.25) ? 1 : 0);
    const servers = Array.from({ length: count }, (_, at) => new OldServer(at < voters));
    this.world = world;
    this.plan = drawPlan(random);
    this.network = new Network(world, this.plan.network);
    this.members = servers.map((old, at) => ({
      id: at + 1,
      host: `s${at + 1}`,
      port: 1,
      voter: old.isVoter,
      priority: 1,
    }));
    this.#ensemble = new OldEnsemble(random, servers);
    this.#hosts = servers.map((old, at) => new Host(this, at + 1, old));
    world.trace?.("plan", `a takeover of ${voters} voters and ${count - voters} observers`);
    for (const server of servers) server.isRunning = true;
    while (this.#ensemble.acknowledged.length < 3) this.#ensemble.step();
    if (voters >= 3 && random.chance(0.25)) this.#loseDisk(random.pick(this.#hosts));
    this.#ensemble.notesEpochsEarly = random.chance(0.5);
  }

  async storm(): Promise<void> {
    const { world, plan } = this;
    const { random } = world;
    const electionMs = plan.raft.electionTimeoutMaxMs;
    const gapMs = random.scaled(5, electionMs);
    const faultShare = random.pick([0, 0.3, 0.6]);
    for (let left = random.integer(this.#hosts.length, 30); left > 0; left--) {
      for (let steps = random.integer(0, 12); steps > 0; steps--) this.#ensemble.step();
      for (const chosen of this.#choices) this.#check("a state that was chosen earlier", chosen);
      const host = random.pick(this.#hosts);
      if (random.chance(faultShare)) this.#strike(host);
      else host.start();
      if (random.chance(0.3)) this.#propose();
      await world.runFor(gapMs * random.scaled(0.05, 2));
    }
  }

  async calm(): Promise<void> {
    const { world } = this;
    const hosts = this.#hosts;
    this.#isCalm = true;
    for (const mend of this.#mends) mend();
    for (const host of hosts) host.start();
    const idle = (): string | undefined => {
      const host = hosts.find(({ isInTakenOverCluster }) => !isInTakenOverCluster);
      if (world.nowMs > excusedFromMs && hosts.some((one) => this.#isStranded(one))) return undefined;
      return host && `${host.name} does not serve`;
    };
    const excusedFromMs = world.nowMs + CALM_LIMIT_MS / 2;
    world.clock.after(CALM_LIMIT_MS / 2, () => this.#recoverDesertedFounding());
    await world.waitFor("converges", idle, CALM_LIMIT_MS);
    if (hosts.some((host) => this.#isStranded(host))) return world.reach("takeover: stranded by a second founding");
    const before = this.#applied.length;
    const behind = (): string | undefined => {
      if (this.#applied.length === before) return (this.#propose(), "no write is taken");
      const host = hosts.find(({ writes }) => writes.length < this.#applied.length);
      return host && `${host.name} lacks writes`;
    };
    await world.waitFor("converges", behind, CALM_LIMIT_MS);
    for (const host of hosts) this.onApplied(host);
  }

  onFenced(host: Host): void {
    // The worst moment to give up: this host has counted the others, and does not learn at once that they are gone.
    if (!this.#isCalm && this.world.random.chance(0.15)) {
      for (const other of this.#hosts) if (other.run && !other.old.isFenced) this.#giveUp(other, true);
      for (let steps = 0; steps < 30; steps++) this.#ensemble.step();
    }
    const waiting = this.#hosts.filter(({ old, hasWaited }) => old.isVoter && hasWaited);
    if (waiting.length >= majorityOf(this.members)) return;
    this.world.violate("no fence before a majority has stopped", `${host.name} has fenced its files`);
  }

  onChosen(host: Host, chosen: Chosen): void {
    if (this.#choices.some(({ writes }) => writes.join() !== chosen.writes.join()))
      this.world.reach("takeover: two seeds");
    this.#choices.push(chosen);
    this.#check(`the state that ${host.name} starts from`, chosen);
  }

  onApplied({ name, writes }: Host): void {
    const common = Math.min(writes.length, this.#applied.length);
    if (!startsWith(writes, this.#ensemble.acknowledged))
      this.world.violate(NOTHING_LOST, `${name} serves without one`);
    if (!startsWith(writes, this.#applied.slice(0, common))) this.world.violate("equal states", `${name} differs`);
    if (writes.length > common) this.#applied = [...writes];
  }

  onStored({ cluster, epoch, branch }: History): void {
    if (cluster !== 0 && epoch === 0) this.#foundings.add(branch);
  }

  #check(what: string, { position, writes }: Chosen): void {
    const { acknowledged, seenEpoch } = this.#ensemble;
    if (!startsWith(writes, acknowledged)) this.world.violate(NOTHING_LOST, `${what} lacks one`);
    if (position.epoch < seenEpoch) this.world.violate("zxids rise", `${what} is from before epoch ${seenEpoch}`);
  }

  /** It holds a first write that was never committed, and another server has left for another founding. */
  #isStranded({ storage: { hard }, writes }: Host): boolean {
    if (hard?.stake !== Stake.Used || writes.some((write) => write < 0)) return false;
    return this.#hosts.some(
      ({ storage }) => storage.hard?.history.cluster && storage.hard.history.branch !== hard.history.branch,
    );
  }

  /**
   * Servers that left for a second founding come back to the first if that holds a write, even one that was never
   * committed. They are new voters then, so it has no quorum, and its log asks for `rcvr`. A refusal fails the run.
   */
  #recoverDesertedFounding(): void {
    const { world } = this;
    if (this.#foundings.size < 2 || this.#applied.some((write) => write < 0)) return;
    if (this.#hosts.some((host) => host.isInTakenOverCluster || this.#isStranded(host))) return;
    const survivor = this.#hosts.find(({ storage }) =>
      storage.log.entries.some(({ kind }) => kind === EntryKind.Proposals),
    );
    if (!survivor?.run?.raft) return;
    world.trace?.("operator", `sends rcvr to ${survivor.name}`);
    world.reach("takeover: operator sends rcvr");
    survivor.run.raft.forceRecovery().catch((error: unknown) => world.fail(error));
  }

  #loseDisk(host: Host): void {
    Object.assign(host.old, { log: [], epoch: 0, isRunning: false });
    // A ZooKeeper that was started on the new disk has left blank files.
    host.hasOldFiles = this.world.random.chance(0.5);
    this.world.reach("takeover: a host with empty folders");
  }

  #propose(): void {
    const payload = Buffer.alloc(4);
    payload.writeInt32BE(-++this.#proposals);
    this.#hosts.find(({ isInTakenOverCluster }) => isInTakenOverCluster)?.run?.raft?.propose(payload, 1);
  }

  #strike(host: Host): void {
    const { world, network } = this;
    const { random } = world;
    const { run } = host;
    const fault = random.pick(["kill", "kill", "give up", "give up", "stop", "cut", "weather", "pause"]);
    world.trace?.(host.name, `fault: ${fault}`);
    if (fault === "kill") host.kill(random.chance(0.5));
    else if (fault === "stop") host.old.isRunning = false;
    else if (fault === "give up") this.#giveUp(host);
    else if (fault === "cut") this.#forAWhile(network.cut((from, to) => (from === host.id) !== (to === host.id)));
    else if (fault === "weather") {
      network.weather = { loss: 0.1, duplication: 0.1, reordering: 0.1, delay: 0.1, refusal: 0.05 };
      this.#forAWhile(() => (network.weather = FAIR_WEATHER));
    } else if (run) {
      run.process.pause();
      this.#forAWhile(() => run.process.resume());
    }
  }

  /** ZooKeeper is started again, and runs unless its files are fenced. */
  #giveUp(host: Host, powerLost = false): void {
    if (host.run && !host.old.isFenced) this.world.reach("takeover: operator gives up");
    host.kill(powerLost);
    if (host.old.isFenced || host.storage.hard?.history.cluster) return;
    host.old.isRunning = host.hasOldFiles = true;
  }

  #forAWhile(mend: () => void): void {
    this.#mends.push(mend);
    this.world.clock.after(this.world.random.scaled(10, this.plan.longestFaultMs), mend);
  }
}

function startsWith(writes: readonly number[], prefix: readonly number[]): boolean {
  return prefix.every((write, at) => writes[at] === write);
}
