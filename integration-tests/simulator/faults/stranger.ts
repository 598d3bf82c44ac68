import { Client } from "../clients/client.js";
import { Cluster } from "../cluster/cluster.js";
import { mayHarm } from "./disk.js";
import type { Fault } from "./fault.js";

/** Another cluster, with data, takes the victim's address for that of a member of its own. The victim then starts empty. */
export const strangerDials: Fault = ({ cluster, victim, random, durationMs }) => {
  const { world, plan, network } = cluster;
  // The last release joins whoever dials it.
  if (plan.startsOnLastRelease || [...network.listeners.keys()].some((host) => host.startsWith("x"))) return undefined;
  const raft = { ...plan.raft, followConfiguredMembers: true };
  const other = new Cluster(world, { ...plan, voters: 0, learners: 0, roughStart: false, raft }, network, "x");
  const own = { ...other.member(random.pick([1, 2, 3, 7].filter((id) => id !== victim.id)), true), priority: 1 };
  other.wanted = [own];
  other.start();
  const stranger = other.server(own.id);
  stranger.start();
  const client = new Client(other, "cx");
  world.poll(plan.raft.heartbeatIntervalMs / 4, () => {
    if (!stranger.inService || !client.isReady) return !stranger.inService;
    stranger.configure([own, { ...own, id: victim.id, host: victim.host }]);
    if (!mayHarm(cluster, victim)) return true;
    world.reach("empty server dialled by a stranger");
    victim.wipe();
    victim.startAfter(random.between(0, durationMs / 4));
    return true;
  });
  return () => {
    stranger.inService = false;
    stranger.kill();
    client.quit();
  };
};
