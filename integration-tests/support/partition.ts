import { onTestFinished } from "vitest";
import { Relays } from "../../keeper/tools/cluster/relays.js";
import type { KeeperCluster, KeeperServer } from "./index.js";

interface Partitioner {
  /** Silences the links between this server and its peers, with no reset to give that away. Clients still reach it. */
  cutOff(server: KeeperServer): Promise<void>;
  heal(): Promise<void>;
}

/** Gives each server a file in which its peers are behind relays of this process. Call it before they start. */
export async function relayPeers(cluster: KeeperCluster): Promise<Partitioner> {
  const relays = await Relays.start(cluster.servers, cluster.ports);
  onTestFinished(() => relays.close());
  for (const from of cluster.servers) {
    const server = cluster.servers.map((to) => relays.entryFor(from.id, to));
    from.configure({ keeperServer: { raft_configuration: { server } } });
  }
  return { cutOff: ({ id }) => relays.isolate([id]), heal: () => relays.isolate([]) };
}
