import { EntryKind } from "../../../raft/types.js";
import { withALeader } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import { type Fault, NOTHING_TO_MEND, type Scene } from "./fault.js";
import { adopt, bringIntoService, spareIds } from "./membership.js";

/** A quorum is lost, and the operator rebuilds the cluster from the victim. The lost servers may come back later. */
export const forceRecovery: Fault = (scene) => {
  const { cluster, random, victim: survivor } = scene;
  const voters = cluster.wanted.filter(({ voter }) => voter).map(({ id }) => cluster.server(id));
  if (!cluster.isSettled || voters.length < 2 || !voters.includes(survivor) || !cluster.isSound(survivor)) return;
  if (cluster.servers.some((server) => server.harmed)) return;

  const others = random.shuffled(voters.filter((server) => server !== survivor));
  const bystanders = others.slice(0, random.integer(0, (voters.length >> 1) - 1));
  const lost = cluster.servers.filter(
    (server) => server.inService && server !== survivor && !bystanders.includes(server),
  );
  for (const server of lost) takeOutOfService(server);
  const candidates = random.shuffled([...others.map(({ id }) => id), ...spareIds(scene)]);
  const ids = [survivor.id, ...candidates.slice(0, random.pick([0, 1, 2, 2, 2]))].sort();
  cluster.recovering = true;
  adopt(cluster, withALeader(ids.map((id) => cluster.member(id, true))));
  for (const server of cluster.members) {
    if (lost.includes(server) && random.chance(0.3)) server.wipe();
    server.configure(cluster.wanted);
  }
  seeThrough(scene, lost, bystanders);
  return NOTHING_TO_MEND;
};

function takeOutOfService(server: Server): void {
  server.inService = false;
  server.kill(true);
}

/** Asks until the survivor has begun, and only then starts the others. After a refusal, it stops those that are left. */
function seeThrough(scene: Scene, lost: readonly Server[], bystanders: readonly Server[]): void {
  const { cluster, random, victim: survivor, durationMs } = scene;
  const { world, referee, plan } = cluster;
  const before = referee.current;
  if (random.chance(0.3)) {
    // A refusal is logged as an error, and the flag stays for a while, as it does when an operator forgets it.
    survivor.forceRecovery = referee.expectsErrors = true;
    survivor.kill();
    survivor.start();
  }
  let startTerm = Infinity;
  world.poll(plan.raft.heartbeatIntervalMs / 2, () => {
    const { run } = survivor;
    if (referee.current === before) {
      const isUnderWay = run?.raft?.status().recovering !== false;
      if (isUnderWay || run.process.paused) return false;
      survivor.reloadConfig();
      run.raft?.forceRecovery().catch(() => {
        world.reach("force recovery refused");
        if (referee.current === before) bystanders.forEach(takeOutOfService);
      });
      return false;
    }
    if (startTerm === Infinity) {
      startTerm = survivor.storage.hard!.term;
      survivor.forceRecovery = false;
      bringIntoService(scene);
    }
    // The old quorum wins if it comes back before the new cluster has taken a write.
    const taken = referee.current!.committed;
    cluster.recovering = !taken.some(({ entry }) => entry.kind === EntryKind.Proposals && entry.term >= startTerm);
    if (cluster.recovering) return false;
    world.reach("force recovery finished", survivor.id);
    for (const server of lost.filter(({ inService }) => !inService && random.chance(0.6))) {
      world.reach("old server returns after a force recovery");
      server.inService = true;
      server.startAfter(random.between(0, 2 * durationMs));
    }
    return true;
  });
}
