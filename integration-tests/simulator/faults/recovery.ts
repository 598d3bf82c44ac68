/** Force recoveries as people do them: needed or not, seen through or not, and more than once. */
import { Stake } from "../../../raft/core/history.js";
import { findMember } from "../../../raft/core/membership.js";
import { withALeader } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import { type Fault, type Mend, NOTHING_TO_MEND, type Scene } from "./fault.js";
import { adopt, bringIntoService, spareIds } from "./membership.js";
import { changeRelease } from "./releases.js";

function later({ cluster }: Scene, delayMs: number, step: () => void): void {
  cluster.procedures++;
  cluster.world.clock.after(delayMs, () => {
    cluster.procedures--;
    step();
  });
}

/** Takes servers away in one of the ways that look like a loss, or leaves them be. Returns how they come back. */
function lose({ cluster, random }: Scene, servers: readonly Server[]): Mend {
  const how = random.pick(["kill", "kill", "kill", "power loss", "pause", "cut", "none"] as const);
  const ids = new Set(servers.map(({ id }) => id));
  if (how === "cut") return cluster.network.cut((from, to) => ids.has(from) !== ids.has(to));
  if (how === "none") return NOTHING_TO_MEND;
  const processes = servers.map(({ run }) => run?.process);
  if (how === "pause") {
    for (const process of processes) process?.pause();
    return () => processes.forEach((process) => process?.resume());
  }
  for (const server of servers) server.kill(how === "power loss");
  return () => servers.forEach((server) => server.start());
}

/** Writes a list around the survivor into its file, and into those of the servers that are not yet in service. */
function chooseMembers(scene: Scene, survivor: Server): void {
  const { cluster, random } = scene;
  if (!findMember(cluster.wanted, survivor.id)?.voter || random.chance(0.6)) {
    const old = cluster.wanted.map(({ id }) => id).filter(() => random.chance(0.5));
    const candidates = random.shuffled([...old, ...spareIds(scene)].filter((id) => id !== survivor.id));
    const ids = [survivor.id, ...candidates.slice(0, random.pick([0, 1, 2, 2, 2]))].sort();
    adopt(cluster, withALeader(ids.map((id) => cluster.member(id, true))));
  }
  const editsAll = random.chance(0.6);
  for (const server of cluster.members) {
    if (server === survivor || !server.inService || editsAll) server.configure(cluster.wanted);
  }
}

/** Asks by `rcvr` or by the flag. `onOutcome` runs once the recovery has begun, or it is plain that it will not. */
function recover({ cluster, random }: Scene, survivor: Server, onOutcome: () => void): void {
  const { world, plan, referee } = cluster;
  const before = referee.historyOn(survivor);
  const deadlineMs = world.nowMs + 4 * plan.raft.electionTimeoutMaxMs;
  // A refusal at the start is logged as an error.
  cluster.isMuddled = referee.expectsErrors = true;
  changeRelease(survivor, false);
  let hasAsked = random.chance(0.2);
  let isRefused = false;
  if (hasAsked) survivor.kill();
  survivor.forceRecovery = hasAsked;
  survivor.start();
  cluster.procedures++;
  world.poll(plan.raft.heartbeatIntervalMs / 2, () => {
    const { run } = survivor;
    if (isRefused || world.nowMs > deadlineMs || referee.historyOn(survivor) !== before) {
      cluster.procedures--;
      onOutcome();
      return true;
    }
    if (hasAsked || !run?.raft || run.process.paused || survivor.runsLastRelease) return false;
    hasAsked = true;
    world.trace?.("operator", `sends rcvr to ${survivor.name}`);
    survivor.reloadConfig();
    run.raft.forceRecovery().catch((error: unknown) => {
      world.trace?.("operator", String(error));
      world.reach("force recovery refused");
      isRefused = true;
    });
    return false;
  });
}

function loseQuorum(scene: Scene): Mend {
  const { cluster, random, victim } = scene;
  const others = cluster.entrances.filter((server) => server !== victim && random.chance(0.85));
  chooseMembers(scene, victim);
  return lose(scene, others);
}

/** The servers that were taken for lost come back at any time, or never. */
const forceRecovery: Fault = (scene) => {
  const { cluster, random, victim, durationMs } = scene;
  if (!victim.storage.hard || cluster.procedures > 1) return undefined;
  const bringBack = loseQuorum(scene);
  if (random.chance(0.3)) bringIntoService(scene);
  recover(scene, victim, () => {
    bringIntoService(scene);
    const gone = cluster.entrances.filter(({ run, id }) => !run && !findMember(cluster.wanted, id));
    if (random.chance(0.3)) for (const server of gone) server.inService = false;
    later(scene, random.between(0, durationMs), bringBack);
  });
  return NOTHING_TO_MEND;
};

export const RECOVERY_FAULTS = {
  "force recovery": forceRecovery,

  /** The survivor is stopped while it waits, the others go on without it, and it returns. They may be down by then. */
  "abandoned recovery": (scene) => {
    const { cluster, random, victim } = scene;
    const { plan } = cluster;
    if (!victim.storage.hard || cluster.procedures > 1) return undefined;
    const bringBack = loseQuorum(scene);
    recover(scene, victim, () => {
      victim.kill();
      bringBack();
      later(scene, random.between(0.5, 3) * plan.raft.electionTimeoutMaxMs, () => {
        const others = random.chance(0.4) ? cluster.entrances.filter((server) => server !== victim) : [];
        later(scene, random.scaled(1, plan.raft.electionTimeoutMaxMs), lose(scene, others));
        bringIntoService(scene);
        victim.start();
      });
    });
    return NOTHING_TO_MEND;
  },

  /** With no server taken away, and by preference on one that has been through a recovery. */
  "repeated recovery": (scene) => {
    const { cluster, random } = scene;
    if (cluster.procedures > 1) return undefined;
    const heirs = cluster.entrances.filter(({ storage }) => storage.hard?.stake === Stake.Inherited);
    const survivor = heirs.length > 0 ? random.pick(heirs) : scene.victim;
    if (random.chance(0.3)) chooseMembers(scene, survivor);
    recover(scene, survivor, () => bringIntoService(scene));
    return NOTHING_TO_MEND;
  },

  /** One survivor begins and crashes, a second takes the same newcomers, and the first is told to recover again. */
  "rival recovery": (scene) => {
    const { cluster, random, victim: first } = scene;
    const { plan } = cluster;
    const second: Server | undefined = random.pick(cluster.entrances.filter((server) => server !== first));
    if (!second || !first.storage.hard || cluster.procedures > 0) return undefined;
    const bringBack = loseQuorum(scene);
    recover(scene, first, () => {
      if (random.chance(0.8)) first.kill();
      const kept = cluster.wanted.filter(({ id }) => id !== first.id && id !== second.id);
      adopt(cluster, withALeader([...kept, cluster.member(second.id, true)]));
      for (const server of cluster.members) server.configure(cluster.wanted);
      recover(scene, second, () => {
        bringIntoService(scene);
        later(scene, random.between(0.3, 2) * plan.raft.electionTimeoutMaxMs, () => {
          const mend = random.chance(0.5) ? lose(scene, [second]) : NOTHING_TO_MEND;
          recover(scene, first, () => later(scene, random.scaled(1, 1000), () => [mend(), bringBack()]));
        });
      });
    });
    return NOTHING_TO_MEND;
  },
} satisfies Record<string, Fault>;
